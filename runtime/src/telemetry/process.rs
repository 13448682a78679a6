//! What Linux says about this process: its memory and open files, and their limits. None of it reads the disk.

use std::fs;
use std::path::Path;

use rustix::process::{Resource, getrlimit};

pub fn resident_bytes() -> Option<u64> {
    kibibytes_after("VmRSS:", Path::new("/proc/self/status"))
}

/// The machine's memory, or the limit of this process's cgroup or of one above it if that is less.
pub fn memory_limit_bytes() -> Option<u64> {
    let cgroups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    cgroup_limit(&cgroups, Path::new("/sys/fs/cgroup")).into_iter().chain(machine_bytes()).min()
}

pub fn open_files() -> Option<u64> {
    // The listing is one of them.
    Some((fs::read_dir("/proc/self/fd").ok()?.count() as u64).saturating_sub(1))
}

pub fn open_files_limit() -> Option<u64> {
    getrlimit(Resource::Nofile).current
}

fn machine_bytes() -> Option<u64> {
    // The systemd unit hides /proc/meminfo, with `ProcSubset=pid`.
    kibibytes_after("MemTotal:", Path::new("/proc/meminfo")).or_else(|| {
        let numa_nodes = fs::read_dir("/sys/devices/system/node").ok()?.flatten();
        let sizes = numa_nodes.filter_map(|node| kibibytes_after("MemTotal:", &node.path().join("meminfo")));
        sizes.reduce(u64::saturating_add)
    })
}

/// Reads a figure such as `VmRSS:  1024 kB`, and gives it in bytes.
fn kibibytes_after(label: &str, file: &Path) -> Option<u64> {
    let text = fs::read_to_string(file).ok()?;
    text.split_once(label)?.1.split_whitespace().next()?.parse::<u64>().ok()?.checked_mul(1_024)
}

/// `cgroups` is the text of `/proc/self/cgroup`. In a container, only the top of a cgroup's path may exist.
fn cgroup_limit(cgroups: &str, mount: &Path) -> Option<u64> {
    let limit_of = |line: &str| {
        let (controllers, path) = line.split_once(':')?.1.split_once(":/")?;
        let (top, file) = match controllers {
            "" => (mount.to_owned(), "memory.max"),
            "memory" => (mount.join("memory"), "memory.limit_in_bytes"),
            _ => return None,
        };
        let read = |group: &Path| fs::read_to_string(top.join(group).join(file)).ok()?.trim().parse().ok();
        Path::new(path).ancestors().filter_map(read).min()
    };
    cgroups.lines().filter_map(limit_of).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_limit_on_the_way_to_a_cgroup_counts() {
        let mount = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("system.slice/memory.max", "2000\n"),
            ("system.slice/paxledger.service/memory.max", "max\n"),
            ("system.slice/small.service/memory.max", "1000\n"),
            ("memory/memory.limit_in_bytes", "3000\n"),
        ] {
            let path = mount.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, limit).unwrap();
        }
        let limit = |cgroups| cgroup_limit(cgroups, mount.path());
        assert_eq!(limit("0::/system.slice/paxledger.service\n"), Some(2_000));
        assert_eq!(limit("0::/system.slice/small.service\n"), Some(1_000));
        assert_eq!(limit("5:cpu:/system.slice\n4:memory:/docker/hidden\n0::/\n"), Some(3_000));
        assert_eq!(limit("0::/user.slice\n"), None);
    }
}
