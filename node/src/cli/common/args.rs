//! Groups of arguments that several commands take.

use paxledger_crypto::Hash;

use super::target::Target;

#[derive(clap::Args)]
pub struct AccountArgs {
    /// The account's name or public key
    pub account: String,
    /// Wait until the answer includes the transaction with this id
    #[arg(long, value_name = "ID")]
    pub after: Option<Hash>,
    #[command(flatten)]
    pub target: Target,
}

#[derive(clap::Args)]
pub struct IdArgs {
    /// Its id, as 64 hex digits
    pub id: Hash,
    #[command(flatten)]
    pub target: Target,
}

#[derive(clap::Args)]
pub struct AmountArgs {
    /// The amount, with the asset's decimals, such as 10.50
    #[arg(long, allow_negative_numbers = true)]
    pub amount: String,
    /// The asset's code, such as USD
    #[arg(long)]
    pub asset: String,
}

#[derive(clap::Args)]
pub struct PaymentArgs {
    /// The recipient's name or public key
    #[arg(long, value_name = "ACCOUNT")]
    pub to: String,
    #[command(flatten)]
    pub sum: AmountArgs,
}
