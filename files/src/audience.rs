//! Who may see a sample, and how a result is closed to all others.

use std::collections::BTreeSet;
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::{MetadataExt, chown};
use std::path::Path;

use crate::access_list::{AccessList, ENTER, Holder, READ, WRITE};
use crate::hidden::HiddenFolder;
use crate::paths::parent_folder;
use crate::replacing::rename_to_free_name;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Reader {
    User(u32),
    Group(u32),
}

/// Those who may read some files. The default is everybody.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Audience {
    only: Option<BTreeSet<Reader>>,
    group_cannot_write: bool,
    others_cannot_write: bool,
}

impl Audience {
    /// Those who may read a file, or pass through a folder.
    pub(crate) fn of(path: &Path, metadata: &Metadata) -> Self {
        let needed = if metadata.is_dir() { ENTER } else { READ };
        let list = AccessList::of(path, metadata);
        let mask = list.bits_of(Holder::Mask).unwrap_or(needed);
        let mut admitted = BTreeSet::from([Reader::User(metadata.uid())]);
        let mut is_public = list.bits_of(Holder::Others).is_some_and(|bits| bits & needed != 0);
        let mut bars_a_user = false;
        for &(holder, bits) in &list.entries {
            let Some(reader) = reader_behind(holder, metadata.gid()) else { continue };
            if bits & mask & needed != 0 {
                admitted.insert(reader);
            } else {
                is_public = false;
                bars_a_user |= matches!(reader, Reader::User(_));
            }
        }
        // That user may be in any of the groups.
        if bars_a_user {
            admitted.retain(|reader| matches!(reader, Reader::User(_)));
        }
        let cannot_write = |bit: u32| metadata.is_file() && metadata.mode() & bit == 0;
        Self {
            only: (!is_public).then_some(admitted),
            group_cannot_write: cannot_write(0o020),
            others_cannot_write: cannot_write(0o002),
        }
    }

    pub(crate) fn restrict_to(&mut self, other: &Self) {
        match (&mut self.only, &other.only) {
            (_, None) => {}
            (None, Some(theirs)) => self.only = Some(theirs.clone()),
            (Some(own), Some(theirs)) => own.retain(|reader| theirs.contains(reader)),
        }
        self.group_cannot_write |= other.group_cannot_write;
        self.others_cannot_write |= other.others_cannot_write;
    }

    fn includes(&self, reader: Reader) -> bool {
        self.only.as_ref().is_none_or(|only| only.contains(&reader))
    }

    /// Takes from a new file or folder whatever it grants beyond this audience.
    pub fn narrow(&self, path: &Path) -> io::Result<()> {
        let metadata = path.metadata()?;
        let granted = AccessList::of(path, &metadata);
        let allowed = self.allowed_of(&granted, self.join_a_group(path, &metadata));
        if allowed == granted {
            return Ok(());
        }
        match allowed.give_to(path, &metadata) {
            Err(error) if means_no_permissions(&error) => Ok(()),
            outcome => outcome,
        }
    }

    /// Whether somebody outside this audience may read the file, as on a disk that keeps no permissions.
    pub(crate) fn is_exceeded_by(&self, path: &Path) -> io::Result<bool> {
        let metadata = path.metadata()?;
        let Some(readers) = Self::of(path, &metadata).only else { return Ok(self.only.is_some()) };
        Ok(readers.into_iter().any(|reader| reader != Reader::User(metadata.uid()) && !self.includes(reader)))
    }

    /// Makes a file that nobody else could open at any moment. It fails if the name is taken.
    pub fn create_file(&self, path: &Path) -> io::Result<File> {
        let hidden = HiddenFolder::within(parent_folder(path))?;
        let draft = hidden.path().join("new");
        let file = File::create_new(&draft)?;
        self.narrow(&draft)?;
        rename_to_free_name(&draft, path)?;
        Ok(file)
    }

    /// Gives the file to a group of the audience if it can, so that a team keeps its results. Returns its group.
    fn join_a_group(&self, path: &Path, metadata: &Metadata) -> u32 {
        if !self.includes(Reader::Group(metadata.gid())) {
            for reader in self.only.iter().flatten() {
                if let &Reader::Group(group) = reader
                    && chown(path, None, Some(group)).is_ok()
                {
                    return group;
                }
            }
        }
        metadata.gid()
    }

    fn allowed_of(&self, granted: &AccessList, group: u32) -> AccessList {
        let allowed_bits = |holder: Holder, bits: u16| {
            let (is_included, cannot_write) = match reader_behind(holder, group) {
                Some(reader) => (self.includes(reader), self.group_cannot_write),
                None if holder == Holder::Others => (self.only.is_none(), self.others_cannot_write),
                None => return bits,
            };
            match (is_included, cannot_write) {
                (false, _) => 0,
                (true, true) => bits & !WRITE,
                (true, false) => bits,
            }
        };
        let mut entries: Vec<_> =
            granted.entries.iter().map(|&(holder, bits)| (holder, allowed_bits(holder, bits))).collect();
        // The mode shows the mask, which should not claim more than the entries do.
        let of_readers = entries.iter().filter(|(holder, _)| reader_behind(*holder, group).is_some());
        let in_use = of_readers.fold(0, |all, (_, bits)| all | bits);
        if let Some((_, mask)) = entries.iter_mut().find(|(holder, _)| *holder == Holder::Mask) {
            *mask &= in_use;
        }
        AccessList { entries }
    }
}

fn reader_behind(holder: Holder, owning_group: u32) -> Option<Reader> {
    match holder {
        Holder::User(user) => Some(Reader::User(user)),
        Holder::Group(group) => Some(Reader::Group(group)),
        Holder::OwningGroup => Some(Reader::Group(owning_group)),
        Holder::Owner | Holder::Mask | Holder::Others => None,
    }
}

/// FAT and some network shares refuse every change of permissions.
fn means_no_permissions(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::Unsupported)
}
