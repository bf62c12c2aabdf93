//! Accounts, with their permissions and code.

use std::collections::BTreeMap;
use std::sync::Arc;

use sha2::{Digest, Sha256};

use crate::action::PermissionLevel;
use crate::key;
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

/// Who may use a permission: any keys, other permissions and waits whose weights reach the threshold.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Authority {
    /// Default 1.
    pub threshold: u32,
    /// Packed public keys, with their weights.
    pub keys: Vec<(Vec<u8>, u16)>,
    /// Other permissions, with their weights.
    pub accounts: Vec<(PermissionLevel, u16)>,
    /// Delays in seconds, with their weights.
    pub waits: Vec<(u32, u16)>,
}

impl Default for Authority {
    fn default() -> Authority {
        Authority { threshold: 1, keys: Vec::new(), accounts: Vec::new(), waits: Vec::new() }
    }
}

impl Authority {
    /// With no key, nothing satisfies it.
    pub(crate) fn of_key(key: Option<&[u8]>) -> Authority {
        Authority { keys: key.map(|key| (key.to_vec(), 1)).into_iter().collect(), ..Authority::default() }
    }

    fn ram(&self) -> usize {
        self.keys.iter().map(|(key, _)| 16 + key::stored_len(key)).sum::<usize>()
            + 32 * self.accounts.len()
            + 16 * self.waits.len()
    }
}

impl Code {
    pub(crate) fn new(wasm: Arc<[u8]>) -> Code {
        Code { hash: Sha256::digest(&wasm).into(), wasm }
    }
}

impl Default for Account {
    fn default() -> Account {
        Account::with_authorities(Authority::default(), Authority::default())
    }
}

impl Account {
    pub(crate) fn with_authorities(owner: Authority, active: Authority) -> Account {
        let permissions =
            [(Name::OWNER, Permission::new(None, owner)), (Name::ACTIVE, Permission::new(Some(Name::OWNER), active))];
        Account {
            privileged: false,
            permissions: permissions.into(),
            links: BTreeMap::new(),
            code: None,
            code_sequence: 0,
        }
    }

    /// Lets the code of `contract` send inline actions with this account's `active` permission.
    #[must_use]
    pub fn trusting_code_of(mut self, contract: Name) -> Account {
        if let Some(Permission { authority, .. }) = self.permissions.get_mut(&Name::ACTIVE) {
            let weight = authority.threshold.try_into().unwrap_or(u16::MAX);
            authority.accounts.push((PermissionLevel { actor: contract, permission: Name::CODE }, weight));
        }
        self
    }

    /// Gives `active` to more than two thirds of the producers. `with_minorities` adds the two permissions below it.
    pub(crate) fn governed_by(mut self, producers: &[Name], with_minorities: bool) -> Account {
        let mut parent = Name::OWNER;
        let shares = [(Name::ACTIVE, 2, 3), (Name::known("prod.major"), 1, 2), (Name::known("prod.minor"), 1, 3)];
        for (name, numerator, denominator) in shares.into_iter().take(if with_minorities { 3 } else { 1 }) {
            let accounts =
                producers.iter().map(|actor| (PermissionLevel { actor: *actor, permission: Name::ACTIVE }, 1));
            let threshold = producers.len() as u32 * numerator / denominator + 1;
            let authority = Authority { threshold, accounts: accounts.collect(), ..Authority::default() };
            self.permissions.insert(name, Permission::new(Some(std::mem::replace(&mut parent, name)), authority));
        }
        self
    }

    /// The permission that is linked to an action, or to all of its contract's.
    pub(crate) fn linked(&self, code: Name, action: Name) -> Option<Name> {
        self.links.get(&(code, action)).or_else(|| self.links.get(&(code, Name::default()))).copied()
    }

    pub(crate) fn code_hash(&self) -> Option<[u8; 32]> {
        self.code.as_ref().map(|code| code.hash)
    }

    /// Gives whether the code is another than before.
    pub(crate) fn replace_code(&mut self, code: Option<Code>) -> bool {
        let old = self.code_hash();
        (self.code, self.code_sequence) = (code, self.code_sequence + 1);
        old != self.code_hash()
    }

    /// The bytes that Leap bills for its permissions and links.
    pub(crate) fn permissions_ram(&self) -> usize {
        self.permissions.values().map(|it| 288 + it.authority.ram()).sum::<usize>() + 144 * self.links.len()
    }

    /// The bytes that Leap bills for all of it.
    pub(crate) fn ram(&self) -> i64 {
        (2048 + self.permissions_ram() + 10 * self.code.as_ref().map_or(0, |code| code.wasm.len())) as i64
    }
}

impl Permission {
    /// A permission below `parent`.
    pub fn new(parent: Option<Name>, authority: Authority) -> Permission {
        Permission { parent, authority }
    }
}
