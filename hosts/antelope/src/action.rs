//! Actions, and the permissions that they claim.

use std::fmt;

use crate::error::Stop;
use crate::name::Name;
use crate::packing::{Packed, Reader, pack_bytes, packed_fields};

/// One permission of one account.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Deserialize)]
pub struct PermissionLevel {
    /// The account.
    pub actor: Name,
    /// The permission's name.
    pub permission: Name,
}
packed_fields!(PermissionLevel: actor, permission);

impl fmt::Display for PermissionLevel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.actor, self.permission)
    }
}

/// A message to a contract.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Action {
    /// The contract's account.
    pub account: Name,
    /// The action's name.
    pub name: Name,
    /// The permissions that it claims.
    pub authorization: Vec<PermissionLevel>,
    /// Its arguments, packed.
    pub data: Vec<u8>,
}

impl Action {
    /// An action that claims no permission.
    pub fn new(account: Name, name: Name, data: Vec<u8>) -> Action {
        Action { account, name, authorization: Vec::new(), data }
    }

    /// Adds a claim to the `active` permission of `actor`.
    #[must_use]
    pub fn authorized_by(mut self, actor: Name) -> Action {
        self.authorization.push(PermissionLevel { actor, permission: Name::ACTIVE });
        self
    }
}

impl Packed for Action {
    fn read(reader: &mut Reader<'_>) -> Result<Action, Stop> {
        let (account, name) = reader.read()?;
        Ok(Action { account, name, authorization: reader.read()?, data: reader.bytes()?.to_vec() })
    }

    #[inline]
    fn write(&self, packed: &mut Vec<u8>) {
        (self.account, self.name).write(packed);
        self.authorization.write(packed);
        pack_bytes(&self.data, packed);
    }
}
