//! Accounts, with their permissions and code.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::action::PermissionLevel;
use crate::name::Name;

/// An account. The default has `owner` and `active` permissions that nothing satisfies, and no code.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Account {
    /// Whether its code may act with anyone's authority.
    pub privileged: bool,
    /// Its permissions, by name.
    pub permissions: BTreeMap<Name, Permission>,
    /// The least permission for a contract's action, or with the empty name for all its actions. Otherwise `active`.
    pub links: BTreeMap<(Name, Name), Name>,
    /// Its contract.
    pub code: Option<Code>,
    /// How often its code was set.
    pub code_sequence: u64,
}

/// A contract.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Code {
    /// The SHA-256 of `wasm`.
    pub hash: [u8; 32],
    /// The binary.
    pub wasm: Arc<[u8]>,
}

/// A named authority of an account.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Permission {
    /// The permission above it, which may do all that it may. `owner` has none.
    pub parent: Option<Name>,
    /// What it takes.
    pub authority: Authority,
}

/// Who may use a permission: any keys and other permissions whose weights reach the threshold.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Authority {
    /// Default 1.
    pub threshold: u32,
    /// Packed public keys, with their weights.
    pub keys: Vec<(Vec<u8>, u16)>,
    /// Other permissions, with their weights.
    pub accounts: Vec<(PermissionLevel, u16)>,
}

impl Default for Authority {
    fn default() -> Authority {
        Authority { threshold: 1, keys: Vec::new(), accounts: Vec::new() }
    }
}

impl Default for Account {
    fn default() -> Account {
        let permission = |parent| Permission { parent, authority: Authority::default() };
        let permissions = [(Name::OWNER, permission(None)), (Name::ACTIVE, permission(Some(Name::OWNER)))].into();
        Account { privileged: false, permissions, links: BTreeMap::new(), code: None, code_sequence: 0 }
    }
}

impl Account {
    /// Lets the code of `contract` send inline actions with this account's `active` permission.
    #[must_use]
    pub fn trusting_code_of(mut self, contract: Name) -> Account {
        if let Some(Permission { authority, .. }) = self.permissions.get_mut(&Name::ACTIVE) {
            let weight = authority.threshold.try_into().unwrap_or(u16::MAX);
            authority.accounts.push((PermissionLevel { actor: contract, permission: Name::CODE }, weight));
        }
        self
    }
}

impl Permission {
    /// A permission below `parent`.
    pub fn new(parent: Option<Name>, authority: Authority) -> Permission {
        Permission { parent, authority }
    }
}
