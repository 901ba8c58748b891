//! Size limits, checked before memory is taken.

use std::path::Path;

use crate::error::{Error, Result};

/// The most variables that a problem may have.
pub const MAX_DIMENSION: usize = 50_000_000;

/// The most members that a population may have.
pub const MAX_POPULATION: usize = 10_000_000;

/// The most constraints that an objective may give.
pub(crate) const MAX_CONSTRAINTS: usize = 10_000_000;

/// Below this, asking the system costs more than the job's set-up.
const ALWAYS_FITS: u128 = 64 << 20;

/// Refuses a job of `bytes` whose shape passes a limit, or which the free memory cannot hold.
pub(crate) fn check_size(members: usize, dimension: usize, bytes: u128) -> Result<()> {
    let limit = if dimension > MAX_DIMENSION {
        format!("{dimension} variables is over the limit of {MAX_DIMENSION}; use fewer")
    } else if members > MAX_POPULATION {
        format!("{members} members is over the limit of {MAX_POPULATION}; use fewer")
    } else {
        return check_memory(bytes, "use a smaller population, fewer variables or f32");
    };
    Err(Error::TooLarge { bytes, limit })
}

/// Refuses `bytes` that the free memory cannot hold.
pub(crate) fn check_memory(bytes: u128, remedy: &str) -> Result<()> {
    match (bytes > ALWAYS_FITS).then(|| free_memory(Path::new("/"))).flatten() {
        Some(free) if bytes > free => {
            Err(Error::TooLarge { bytes, limit: format!("{free} bytes are free; {remedy}") })
        }
        _ => Ok(()),
    }
}

/// Refuses a tensor that candle's 32-bit indices cannot reach.
pub(crate) fn check_tensor_size(rows: u128, dimension: usize, bytes: u128) -> Result<()> {
    if rows.saturating_mul(dimension as u128) < 1 << 31 {
        return Ok(());
    }
    let limit =
        format!("candle holds under 2^31 cells in a matrix, not {rows} x {dimension}; use fewer or ndarray");
    Err(Error::TooLarge { bytes, limit })
}

/// The least that Linux, the process's resource limits and its control groups leave, by the files
/// under `root`. Other systems get only the stated limits.
fn free_memory(root: &Path) -> Option<u128> {
    let available =
        number_after(&root.join("proc/meminfo"), "MemAvailable:").map(|kilobytes| kilobytes * 1024);
    let under_limits =
        [("Max address space", "VmSize:"), ("Max data size", "VmData:")].map(|(limit, used)| {
            let used = number_after(&root.join("proc/self/status"), used).unwrap_or(0) * 1024;
            Some(number_after(&root.join("proc/self/limits"), limit)?.saturating_sub(used))
        });
    let groups = std::fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    let in_groups = groups.lines().map(|line| free_in_group(&root.join("sys/fs/cgroup"), line));
    in_groups.chain(under_limits).chain([available]).flatten().min()
}

/// The least that is left in the group that a `line` of `/proc/self/cgroup` names, or in one above it.
fn free_in_group(groups: &Path, line: &str) -> Option<u128> {
    let (controllers, own) = line.split_once(':')?.1.split_once(':')?;
    let (top, limit, used, cached) = if controllers.is_empty() {
        (groups.to_owned(), "memory.max", "memory.current", ["\nactive_file", "\ninactive_file"])
    } else if controllers.split(',').any(|controller| controller == "memory") {
        let cached = ["\ntotal_active_file", "\ntotal_inactive_file"];
        (groups.join("memory"), "memory.limit_in_bytes", "memory.usage_in_bytes", cached)
    } else {
        return None;
    };
    let free = |group: &Path| {
        let number = |file: &str, label: &str| number_after(&top.join(group).join(file), label);
        // Cached files count as used, but the kernel drops them before it runs out.
        let cached: u128 = cached.iter().filter_map(|label| number("memory.stat", label)).sum();
        Some(number(limit, "")?.saturating_sub(number(used, "").unwrap_or(0).saturating_sub(cached)))
    };
    Path::new(own.trim_start_matches('/')).ancestors().filter_map(free).min()
}

/// `None` where there is no such file or label, or the word for no limit follows it.
fn number_after(file: &Path, label: &str) -> Option<u128> {
    std::fs::read_to_string(file).ok()?.split_once(label)?.1.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn free_with(files: &[(&str, &str)]) -> Option<u128> {
        let root = tempfile::tempdir().unwrap();
        for (path, text) in [("proc/meminfo", "MemTotal: 99 kB\nMemAvailable: 50 kB\n")].iter().chain(files) {
            let path = root.path().join(path);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        free_memory(root.path())
    }

    #[test]
    fn the_tightest_of_the_process_s_own_groups_counts_less_what_is_in_use() {
        assert_eq!(free_with(&[]), Some(50 * 1024));
        let version_2 = [
            ("proc/self/cgroup", "0::/slurm/job/step\n"),
            ("sys/fs/cgroup/slurm/memory.max", "40000\n"),
            ("sys/fs/cgroup/slurm/job/memory.max", "9000\n"),
            ("sys/fs/cgroup/slurm/job/memory.current", "5000\n"),
            ("sys/fs/cgroup/slurm/job/memory.stat", "anon 3800\ninactive_file 1000\nactive_file 200\n"),
            ("sys/fs/cgroup/slurm/job/step/memory.max", "max\n"),
            ("sys/fs/cgroup/slurm/other/memory.max", "1\n"),
        ];
        assert_eq!(free_with(&version_2), Some(9000 - 3800));
        // In a container, the group that the process names is mounted as the top one.
        let version_1 = [
            ("proc/self/cgroup", "5:cpu:/\n4:memory:/docker/1234\n"),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "7000\n"),
            ("sys/fs/cgroup/memory/memory.usage_in_bytes", "3000\n"),
            ("sys/fs/cgroup/memory/memory.stat", "cache 500\ntotal_inactive_file 500\n"),
        ];
        assert_eq!(free_with(&version_1), Some(7000 - 2500));
    }
}
