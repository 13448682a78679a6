//! Normalising names to Unicode NFC. A letter such as `ë` has two encodings, an editor may save either, and the
//! hash must not depend on which.

use unicode_normalization::UnicodeNormalization;

use crate::file::{Balances, File};

impl File {
    /// Puts every name and asset code into NFC. A successor chain's file is left as it is, since its parent may
    /// have two accounts whose names differ only in that way.
    pub fn with_composed_names(mut self) -> Self {
        if self.parent.is_some() {
            return self;
        }
        let compose = |name: &mut String| {
            if !name.is_ascii() {
                *name = name.nfc().collect();
            }
        };
        compose(&mut self.chain_id);
        self.validators.iter_mut().chain(&mut self.observers).for_each(|node| compose(&mut node.name));
        self.admins.iter_mut().flat_map(|admins| &mut admins.accounts).for_each(compose);
        self.registrars.iter_mut().for_each(compose);
        for reserved in &mut self.reserved_prefixes {
            [&mut reserved.prefix, &mut reserved.registrar].into_iter().for_each(compose);
        }
        for asset in &mut self.assets {
            asset.issuer.iter_mut().chain([&mut asset.code]).for_each(compose);
        }
        for account in &mut self.accounts {
            account.frozen.iter_mut().for_each(compose);
            if let Some(profile) = account.profile.as_deref_mut() {
                let recovery = profile.recovery.iter_mut().map(|recovery| &mut recovery.account);
                profile.custodian.iter_mut().chain(&mut profile.opened_by).chain(recovery).for_each(compose);
                let lists = [&mut profile.former_names, &mut profile.approved_for, &mut profile.may_receive];
                lists.into_iter().flatten().for_each(compose);
            }
            if let Some(name) = account.name.as_mut().filter(|name| !name.is_ascii()) {
                *name = name.nfc().collect::<String>().into();
            }
            if account.balances.iter().any(|(code, _)| !code.is_ascii()) {
                let composed =
                    account.balances.iter().map(|(code, amount)| [code.nfc().collect(), amount.to_owned()]);
                account.balances = Balances::of(composed);
            }
        }
        for hold in &mut self.holds {
            [&mut hold.from, &mut hold.to, &mut hold.asset].into_iter().for_each(compose);
        }
        self
    }
}
