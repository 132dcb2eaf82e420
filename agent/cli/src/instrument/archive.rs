//! Rewriting the members of an rlib or a static library.

use std::io::{BufWriter, Write};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{fs, thread};

use anyhow::{Context, Result};
use ar_archive_writer::{ArchiveKind, DEFAULT_OBJECT_READER, NewArchiveMember, write_archive_to_stream};
use object::read::archive::ArchiveFile;

/// Cargo runs other compilers meanwhile.
const THREAD_LIMIT: usize = 4;
/// LLVM recurses deeply on large functions.
const STACK_SIZE: usize = 64 << 20;

pub struct Member {
    pub name: String,
    pub contents: Vec<u8>,
}

impl Member {
    /// Whether it is Rust code, and not metadata or a C library's object.
    pub fn is_code(&self) -> bool {
        self.name.ends_with(".rcgu.o")
    }
}

pub fn read(path: &Path) -> Result<Vec<Member>> {
    let bytes = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let members = ArchiveFile::parse(&*bytes)?.members().map(|member| {
        let member = member?;
        Ok(Member { name: String::from_utf8_lossy(member.name()).into(), contents: member.data(&*bytes)?.into() })
    });
    members.collect()
}

/// Replaces the file in one step, so that a build which is interrupted leaves no half of it.
pub fn write(path: &Path, members: Vec<Member>) -> Result<()> {
    let member = |Member { name, contents }| NewArchiveMember::new(contents, &DEFAULT_OBJECT_READER, name);
    let members = Vec::from_iter(members.into_iter().map(member));
    let mut file = BufWriter::new(tempfile::NamedTempFile::new_in(path.parent().unwrap_or(path))?);
    write_archive_to_stream(&mut file, &members, ArchiveKind::Gnu, false, None)?;
    file.flush()?;
    file.into_inner()?.persist(path).with_context(|| format!("cannot write {}", path.display()))?;
    Ok(())
}

/// Replaces the contents of each member for which `change` gives any, on a few threads.
pub fn change_each(members: &mut [Member], change: impl Fn(&Member) -> Result<Option<Vec<u8>>> + Sync) -> Result<()> {
    let (next, all) = (AtomicUsize::new(0), &*members);
    let work = || {
        let indices = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|&at| at < all.len());
        indices.map(|at| Ok((at, change(&all[at]).context(all[at].name.clone())?))).collect::<Result<Vec<_>>>()
    };
    let changes = thread::scope(|scope| {
        let count = thread::available_parallelism()?.get().min(THREAD_LIMIT).min(all.len());
        let threads = (0..count).map(|_| thread::Builder::new().stack_size(STACK_SIZE).spawn_scoped(scope, work));
        let threads = threads.collect::<Result<Vec<_>, _>>()?;
        threads.into_iter().map(|thread| thread.join().expect("a worker panicked")).collect::<Result<Vec<_>>>()
    })?;
    for (at, contents) in changes.into_iter().flatten() {
        contents.into_iter().for_each(|contents| members[at].contents = contents);
    }
    Ok(())
}
