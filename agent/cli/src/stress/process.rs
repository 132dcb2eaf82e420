//! Running a command so that none of its processes outlives it.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

const POLL: Duration = Duration::from_millis(2);
/// How long processes that the command left running get to finish, and killed ones to go.
const GRACE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ending {
    Code(u8),
    Signal(u8),
    Hung,
    Interrupted,
}

/// `marker` must be in the command's environment, and in no other's.
pub(super) fn supervise(
    mut command: Command,
    marker: &Path,
    timeout: Duration,
    interrupted: &AtomicBool,
) -> io::Result<Ending> {
    let (mut child, start) = (command.process_group(0).spawn()?, Instant::now());
    let ending = loop {
        match child.try_wait()? {
            Some(status) => {
                break status
                    .code()
                    .map_or(Ending::Signal(status.signal().unwrap_or(0) as u8), |code| Ending::Code(code as u8));
            }
            None if interrupted.load(Ordering::Relaxed) => break Ending::Interrupted,
            None if start.elapsed() >= timeout => break Ending::Hung,
            None => sleep(POLL),
        }
    };
    if matches!(ending, Ending::Code(_)) {
        until_gone(marker, |_| ());
    }
    kill(-child.id().cast_signed());
    until_gone(marker, kill);
    child.wait()?;
    Ok(ending)
}

fn kill(process: i32) {
    // SAFETY: it touches no memory, and a process that is already gone is only an error.
    unsafe { libc::kill(process, libc::SIGKILL) };
}

/// Test runners and daemons leave the process group, but keep their environment.
fn until_gone(marker: &Path, each: impl Fn(i32)) {
    let (marker, start) = (marker.as_os_str().as_bytes(), Instant::now());
    let is_marked =
        |process: &i32| environment(*process).unwrap_or_default().windows(marker.len()).any(|window| window == marker);
    loop {
        let entries = std::fs::read_dir("/proc").into_iter().flatten().flatten();
        let left: Vec<_> =
            entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).filter(is_marked).collect();
        if left.is_empty() || start.elapsed() >= GRACE {
            return;
        }
        left.into_iter().for_each(&each);
        sleep(POLL);
    }
}

/// A process in the middle of `exec` has no environment yet, so this waits for that to end.
fn environment(process: i32) -> io::Result<Vec<u8>> {
    let (path, start) = (format!("/proc/{process}/environ"), Instant::now());
    let environment = std::fs::read(&path)?;
    if !environment.is_empty() {
        return Ok(environment);
    }
    while is_loading(&std::fs::read_to_string(format!("/proc/{process}/stat"))?) && start.elapsed() < GRACE {
        sleep(POLL);
    }
    std::fs::read(path)
}

/// Whether the process has memory but no code yet. Zombies and kernel threads have neither.
fn is_loading(stat: &str) -> bool {
    // Counted from the field after the name, which can hold spaces.
    const VSIZE: usize = 20;
    const START_CODE: usize = 23;
    let field = |index| stat.rsplit_once(") ").and_then(|(_, fields)| fields.split(' ').nth(index));
    field(VSIZE) != Some("0") && field(START_CODE) == Some("0")
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_process_that_has_only_just_started_shows_its_environment() {
        for _ in 0..20 {
            let mut child = Command::new("/bin/sleep").arg("60").env_clear().env("MARK", "1").spawn().unwrap();
            let seen = environment(child.id().cast_signed()).unwrap();
            child.kill().and_then(|()| child.wait()).unwrap();
            assert_eq!(seen, b"MARK=1\0");
        }
    }
}
