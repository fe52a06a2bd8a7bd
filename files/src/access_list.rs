//! A file's permissions as a POSIX access list. A plain mode is a list of three entries.

use std::fs::{self, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use rustix::buffer::spare_capacity;
use rustix::fs::{XattrFlags, getxattr, setxattr};

pub(crate) const READ: u16 = 4;
pub(crate) const WRITE: u16 = 2;
pub(crate) const ENTER: u16 = 1;

/// Linux keeps a list here: the version, and then eight bytes for each entry.
const ATTRIBUTE: &str = "system.posix_acl_access";
const VERSION: [u8; 4] = 2_u32.to_le_bytes();
const LONGEST_ATTRIBUTE: usize = 64 << 10;
const NO_ID: u32 = u32::MAX;

/// The set-id and sticky bits.
const SPECIAL_BITS: u32 = 0o7000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Holder {
    Owner,
    User(u32),
    OwningGroup,
    Group(u32),
    /// The most that any user or group entry grants.
    Mask,
    Others,
}

impl Holder {
    fn from_stored(tag: u16, id: u32) -> Self {
        match tag {
            0x01 => Self::Owner,
            0x02 => Self::User(id),
            0x04 => Self::OwningGroup,
            0x08 => Self::Group(id),
            0x10 => Self::Mask,
            _ => Self::Others,
        }
    }

    fn stored(self) -> (u16, u32) {
        match self {
            Self::Owner => (0x01, NO_ID),
            Self::User(id) => (0x02, id),
            Self::OwningGroup => (0x04, NO_ID),
            Self::Group(id) => (0x08, id),
            Self::Mask => (0x10, NO_ID),
            Self::Others => (0x20, NO_ID),
        }
    }
}

#[derive(PartialEq)]
pub(crate) struct AccessList {
    pub(crate) entries: Vec<(Holder, u16)>,
}

impl AccessList {
    pub(crate) fn of(path: &Path, metadata: &Metadata) -> Self {
        let bits = |shift: u32| (metadata.mode() >> shift & 7) as u16;
        let plain = vec![(Holder::Owner, bits(6)), (Holder::OwningGroup, bits(3)), (Holder::Others, bits(0))];
        Self { entries: stored_entries(path).unwrap_or(plain) }
    }

    pub(crate) fn bits_of(&self, wanted: Holder) -> Option<u16> {
        self.entries.iter().find(|(holder, _)| *holder == wanted).map(|&(_, bits)| bits)
    }

    pub(crate) fn give_to(&self, path: &Path, metadata: &Metadata) -> io::Result<()> {
        if let [(_, owner), (_, group), (_, others)] = self.entries[..] {
            let mode = metadata.mode() & SPECIAL_BITS | u32::from(owner << 6 | group << 3 | others);
            return fs::set_permissions(path, Permissions::from_mode(mode));
        }
        let mut stored = VERSION.to_vec();
        for &(holder, bits) in &self.entries {
            let (tag, id) = holder.stored();
            stored.extend(tag.to_le_bytes());
            stored.extend(bits.to_le_bytes());
            stored.extend(id.to_le_bytes());
        }
        Ok(setxattr(path, ATTRIBUTE, &stored, XattrFlags::empty())?)
    }
}

fn stored_entries(path: &Path) -> Option<Vec<(Holder, u16)>> {
    let mut stored = Vec::with_capacity(LONGEST_ATTRIBUTE);
    getxattr(path, ATTRIBUTE, spare_capacity(&mut stored)).ok()?;
    let entry = |&[tag_low, tag_high, bits, _, ref id @ ..]: &[u8; 8]| {
        let tag = u16::from_le_bytes([tag_low, tag_high]);
        (Holder::from_stored(tag, u32::from_le_bytes(*id)), u16::from(bits))
    };
    Some(stored.strip_prefix(&VERSION)?.as_chunks().0.iter().map(entry).collect())
}
