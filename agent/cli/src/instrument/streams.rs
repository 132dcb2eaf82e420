//! Calls of the C library's streams, each as the system call that it may make.
//!
//! The library makes those calls itself, where no stand-in sees them. Nor could a stand-in for `fprintf` pass on its
//! arguments. So the hooks go around the call.

use super::llvm::{Builder, Value, Word};

/// Those that take a stream, or read standard input. Which file that is, if any, is not known here.
const ON_ANY_FILE: &str = "fopen freopen fclose fcloseall pclose fflush fread fwrite fgetc getc getchar fgets getline \
    getdelim ungetc fputc putc fputs fprintf vfprintf dprintf vdprintf fscanf vfscanf scanf vscanf fseek fseeko ftell \
    ftello rewind fgetpos fsetpos feof ferror clearerr flockfile ftrylockfile funlockfile fgetwc getwc getwchar fgetws \
    ungetwc fputwc putwc fputws fwprintf vfwprintf fwscanf vfwscanf wscanf vwscanf";
const ON_OUTPUT: &str = "printf vprintf puts putchar wprintf vwprintf putwchar";

#[derive(Clone, Copy, Debug, PartialEq)]
struct SystemCall {
    number: u64,
    descriptor: u64,
}

impl SystemCall {
    /// No call has this number, so it is taken to do anything.
    const UNKNOWN: Self = Self { number: u64::MAX, descriptor: 0 };
    /// `writev` on x86-64 Linux, to standard output and to standard error.
    const PRINT: Self = Self { number: 20, descriptor: 1 };
    const COMPLAIN: Self = Self { descriptor: 2, ..Self::PRINT };
}

pub fn instrument<'m>(builder: &Builder<'m>, call: Value<'m>) {
    let Some(SystemCall { number, descriptor }) = system_call(call.callee()) else { return };
    // The last is the result, which is taken to be a success.
    let arguments = [number, descriptor, 0, 0, 0, 0].map(Word::from);
    builder.before(call).hook("syscall_before", &arguments[..5]);
    builder.after(call).hook("syscall_after", &arguments);
}

/// Printing is only a write, as `println!` is. Otherwise a line of debugging output would hide a race.
fn system_call(symbol: &str) -> Option<SystemCall> {
    let name = ["__isoc99_", "__isoc23_"].iter().find_map(|it| symbol.strip_prefix(it)).unwrap_or(symbol);
    let name = ["_unlocked", "64"].iter().find_map(|it| name.strip_suffix(it)).unwrap_or(name);
    let is_in = |list: &str| list.split(' ').any(|it| it == name);
    match name {
        "perror" => Some(SystemCall::COMPLAIN),
        _ if is_in(ON_OUTPUT) => Some(SystemCall::PRINT),
        _ => is_in(ON_ANY_FILE).then_some(SystemCall::UNKNOWN),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_of_a_function_counts_and_no_other_function_does() {
        for symbol in ["fscanf", "__isoc99_fscanf", "fwrite_unlocked", "fseeko64"] {
            assert_eq!(system_call(symbol), Some(SystemCall::UNKNOWN), "{symbol}");
        }
        assert_eq!(system_call("putchar_unlocked"), Some(SystemCall::PRINT));
        for symbol in ["", "snprintf", "__isoc99_sscanf", "open64", "gzputs"] {
            assert_eq!(system_call(symbol), None, "{symbol}");
        }
    }
}
