//! Describing proposed changes for people. A new change needs an arm here.

use paxledger_client::query::GetValidators;
use paxledger_crypto::PublicKey;
use paxledger_ledger::{Change, NewMember};

use crate::cli::common::policy::describe_policy;
use crate::cli::common::resolver::Resolver;

impl Resolver {
    pub fn change(&self, change: &Change) -> String {
        let member = |NewMember { name, key, addresses }: &NewMember| {
            format!("{name} {key} {}", addresses.join(" ")).trim_end().to_owned()
        };
        match change {
            Change::SetAdmins { threshold, accounts } => {
                let names: Vec<_> = accounts.iter().map(|key| self.name(key)).collect();
                format!("make the admins {threshold} of: {}", names.join(", "))
            }
            Change::AddValidator(new) => format!("add the validator {}", member(new)),
            Change::RemoveValidator { key } => format!("remove the validator {}", self.node(key)),
            Change::AddObserver(new) => format!("add the observer {}", member(new)),
            Change::RemoveObserver { key } => format!("remove the observer {}", self.node(key)),
            Change::AddAsset { code, decimals, issuer: key } => {
                format!("add the asset {code}, with {decimals} decimals and {}", self.issuer(key))
            }
            Change::SetIssuer { asset, issuer: key } => format!("give {asset} {}", self.issuer(key)),
            Change::AddRegistrar { account } => format!("make {} a registrar", self.name(account)),
            Change::RemoveRegistrar { account } => format!("remove the registrar {}", self.name(account)),
            Change::SetParameters(parameters) => {
                let all = serde_json::to_value(parameters).unwrap_or_default();
                let given = all.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
                format!(
                    "set {}",
                    given.map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join(", ")
                )
            }
            Change::SetRules { version, from_height } => {
                format!("run by version {version} of the rules from block {from_height}")
            }
            Change::SetAssetPolicy { asset, policy } => match describe_policy(*policy) {
                Some(powers) => format!("give {asset} the policy that {powers}"),
                None => format!("take away the policy of {asset}"),
            },
            Change::ReservePrefix { prefix, registrar: Some(registrar) } => {
                format!("reserve the prefix {prefix} for {}", self.name(registrar))
            }
            Change::ReservePrefix { prefix, registrar: None } => format!("free the prefix {prefix}"),
            Change::SetSuspended { account, suspended: true } => format!("suspend {}", self.name(account)),
            Change::SetSuspended { account, suspended: false } => {
                format!("lift the suspension of {}", self.name(account))
            }
            Change::RenameAccount { account, name } => format!("rename {}", self.renaming(account, name)),
            other => format!("{other:?}"),
        }
    }

    /// A node's key, with its name in front while the node is a member.
    fn node(&self, key: &PublicKey) -> String {
        let listed = self.is_online().then(|| self.client.query(&GetValidators::new()).ok()).flatten();
        let mut members =
            listed.into_iter().flat_map(|listed| [listed.validators, listed.observers]).flatten();
        members
            .find(|member| member.key == *key)
            .map_or_else(|| key.to_string(), |member| format!("{} {key}", member.name))
    }
}
