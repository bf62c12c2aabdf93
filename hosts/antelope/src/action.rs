//! Actions and transactions.

use std::fmt;

use crate::error::Stop;
use crate::name::Name;
use crate::reader::Reader;

/// One permission of one account.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Deserialize)]
pub struct PermissionLevel {
    /// The account.
    pub actor: Name,
    /// The permission's name.
    pub permission: Name,
}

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

    pub(crate) fn unpack(packed: &[u8]) -> Result<Action, Stop> {
        let mut reader = Reader(packed);
        let (account, name) = (reader.name()?, reader.name()?);
        let count = reader.length()?;
        let level = |_| Ok(PermissionLevel { actor: reader.name()?, permission: reader.name()? });
        let authorization = (0..count).map(level).collect::<Result<_, Stop>>()?;
        Ok(Action { account, name, authorization, data: reader.bytes()?.to_vec() })
    }
}

/// Actions that succeed or fail together.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transaction {
    /// These run first, claim no permission, and cannot reach the chain's state.
    pub context_free_actions: Vec<Action>,
    /// The actions, in order.
    pub actions: Vec<Action>,
    /// The packed public keys whose signatures the caller has verified. With `None`, every claim counts as signed.
    pub keys: Option<Vec<Vec<u8>>>,
}

impl Transaction {
    /// A transaction whose claims all count as signed.
    pub fn new(actions: impl IntoIterator<Item = Action>) -> Transaction {
        Transaction { actions: actions.into_iter().collect(), ..Transaction::default() }
    }
}
