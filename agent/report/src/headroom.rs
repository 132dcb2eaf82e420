//! How much memory the system lets this process have.

use std::fs::read_to_string;

use foresee_analysis::MemoryLimit;

/// The default limit, or a quarter of a lower cap. Tables double as they grow, and the rest needs room too.
pub(crate) fn default_limit() -> MemoryLimit {
    let read = |path| read_to_string(path).unwrap_or_default();
    limit_under(&read("/proc/self/limits"), &read("/sys/fs/cgroup/memory.max"))
}

fn limit_under(limits: &str, container: &str) -> MemoryLimit {
    let soft = |name| limits.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next());
    let caps = [soft("Max address space"), soft("Max data size"), Some(container.trim())];
    let quarters = caps.into_iter().flatten().filter_map(|cap| cap.parse::<usize>().ok()).map(|cap| cap / 4);
    MemoryLimit(quarters.fold(MemoryLimit::default().0, usize::min))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_cap_counts() {
        let limits = "Max data size  unlimited  unlimited  bytes\nMax address space  1073741824  unlimited  bytes\n";
        assert_eq!(limit_under("", "max\n"), MemoryLimit::default());
        assert_eq!(limit_under(limits, ""), MemoryLimit(256 << 20));
        assert_eq!(limit_under(limits, "268435456\n"), MemoryLimit(64 << 20));
    }
}
