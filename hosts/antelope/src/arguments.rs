//! The names and the arguments of the native actions.

use crate::account::Authority;
use crate::action::PermissionLevel;
use crate::error::Stop;
use crate::key;
use crate::name::Name;
use crate::packing::{Packed, Reader, packed_fields};

pub(crate) mod names {
    use crate::name::Name;

    pub const NEW_ACCOUNT: Name = Name::known("newaccount");
    pub const SET_CODE: Name = Name::known("setcode");
    pub const SET_ABI: Name = Name::known("setabi");
    pub const UPDATE_AUTH: Name = Name::known("updateauth");
    pub const DELETE_AUTH: Name = Name::known("deleteauth");
    pub const LINK_AUTH: Name = Name::known("linkauth");
    pub const UNLINK_AUTH: Name = Name::known("unlinkauth");
    pub const CANCEL_DELAY: Name = Name::known("canceldelay");
    pub const ON_BLOCK: Name = Name::known("onblock");
    pub const ON_ERROR: Name = Name::known("onerror");
}

pub(crate) struct NewAccount {
    pub creator: Name,
    pub name: Name,
    pub owner: Authority,
    pub active: Authority,
}
packed_fields!(NewAccount: creator, name, owner, active);

pub(crate) struct UpdateAuth {
    pub level: PermissionLevel,
    pub parent: Name,
    pub authority: Authority,
}
packed_fields!(UpdateAuth: level, parent, authority);

/// What a link is for.
pub(crate) struct Target {
    pub actor: Name,
    pub code: Name,
    pub action: Name,
}
packed_fields!(Target: actor, code, action);

pub(crate) struct Link {
    pub target: Target,
    pub permission: Name,
}
packed_fields!(Link: target, permission);

pub(crate) struct CancelDelay {
    pub level: PermissionLevel,
    pub transaction: [u8; 32],
}
packed_fields!(CancelDelay: level, transaction);

impl Packed for Authority {
    fn read(reader: &mut Reader<'_>) -> Result<Authority, Stop> {
        Ok(Authority {
            threshold: reader.read()?,
            keys: key::read_weighted(reader)?,
            accounts: reader.read()?,
            waits: reader.read()?,
        })
    }

    fn write(&self, packed: &mut Vec<u8>) {
        self.threshold.write(packed);
        key::write_weighted(&self.keys, packed);
        self.accounts.write(packed);
        self.waits.write(packed);
    }
}
