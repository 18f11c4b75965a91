//! Writes a file whole or not at all.
//!
//! The libraries for this give the draft a random name, so each kill could leave one for good. Here
//! it always has the same name and is locked, and so the next write clears what a kill has left.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::thread::sleep;
use std::time::Duration;

use same_file::Handle;

/// Windows cannot replace a file while a program such as a virus scanner holds it.
const PAUSES: &[Duration] = if cfg!(windows) { &[Duration::from_millis(100); 10] } else { &[] };

/// Leaves the old file or the new one whenever the process stops, or if `durable` the machine.
pub fn write(target: &Path, data: &[u8], durable: bool) -> io::Result<()> {
    let name = target.file_name().unwrap_or_default().to_string_lossy();
    let draft = target.with_file_name(format!(".{name:.40}.allotment.tmp"));
    let mut file = claim(&draft)?;
    let mut replace = || {
        fs::metadata(target).map_or(Ok(()), |old| keep_access(&file, &old))?;
        file.write_all(data)?;
        if durable {
            file.sync_all()?;
        }
        for pause in PAUSES {
            match fs::rename(&draft, target) {
                Err(error) if error.kind() == ErrorKind::PermissionDenied => sleep(*pause),
                other => return other,
            }
        }
        fs::rename(&draft, target)
    };
    replace().inspect_err(|_| drop(fs::remove_file(&draft)))?;
    // This makes the rename itself durable, where a folder can be opened.
    let folder = target.parent().filter(|_| durable).and_then(|path| File::open(path).ok());
    folder.iter().for_each(|folder| drop(folder.sync_all()));
    Ok(())
}

/// Creates the draft and locks it, once any other process that writes there is done or dead.
fn claim(draft: &Path) -> io::Result<File> {
    loop {
        let (opened, is_new) = match File::create_new(draft) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
            Err(_) if draft.is_symlink() => {
                (fs::remove_file(draft).and(File::create_new(draft)), true)
            }
            Err(_) => (File::options().write(true).open(draft), false),
            new => (new, true),
        };
        let file = match opened {
            Err(error) if error.kind() == ErrorKind::NotFound => continue,
            other => other?,
        };
        // Some network file systems have no locks.
        drop(file.lock());
        let own = Handle::from_file(file.try_clone()?)?;
        match Handle::from_path(draft).is_ok_and(|named| named == own) {
            true if is_new => return Ok(file),
            true => fs::remove_file(draft)?,
            false => {}
        }
    }
}

/// Gives the new file the old one's group, owner and mode, as far as this user may.
fn keep_access(file: &File, old: &fs::Metadata) -> io::Result<()> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        drop(fchown(file, None, Some(old.gid())));
        drop(fchown(file, Some(old.uid()), None));
    }
    file.set_permissions(old.permissions())
}
