//! What only a terminal is shown.

use std::fs::File;
use std::io::Read;
use std::os::fd::FromRawFd;
use std::process::{Command, Stdio};
use std::ptr::null_mut;

use crate::{assert_has, cli, run};

/// What a command writes to standard error, when that is a terminal.
fn on_terminal(mut command: Command) -> String {
    let (mut near, mut far) = (0, 0);
    let mut size = libc::winsize { ws_row: 24, ws_col: 80, ws_xpixel: 0, ws_ypixel: 0 };
    // SAFETY: the outputs are writable, and the two descriptors are new.
    let (mut near, far) = unsafe {
        assert_eq!(libc::openpty(&raw mut near, &raw mut far, null_mut(), null_mut(), &raw mut size), 0);
        for descriptor in [near, far] {
            libc::fcntl(descriptor, libc::F_SETFD, libc::FD_CLOEXEC);
        }
        (File::from_raw_fd(near), File::from_raw_fd(far))
    };
    let mut child = command.env("TERM", "xterm").stdout(Stdio::null()).stderr(far).spawn().unwrap();
    drop(command);
    let mut shown = Vec::new();
    // The end of a terminal is an error.
    _ = near.read_to_end(&mut shown);
    assert!(child.wait().unwrap().success());
    String::from_utf8_lossy(&shown).into()
}

#[test]
fn a_long_replay_shows_its_progress_and_then_clears_it() {
    const ERASE_LINE: &str = "\u{1b}[2K";
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("long.std"), "T1|w(x)|7\n".repeat(2_000_000)).unwrap();
    let shown = on_terminal(cli(folder.path(), "replay long.std"));
    assert_has(&shown, &["%, ", " events, ", " left"]);
    assert!(!shown.rsplit_once(ERASE_LINE).unwrap().1.contains(" left"), "{shown}");
    assert_eq!(run(&mut cli(folder.path(), "replay long.std")).stderr, "");
}
