//! Serves the explorer's files, which are built into the binary. They hold nothing of the ledger, so they need
//! no token.

use axum::Router;
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use paxledger_crypto::Hash;

use crate::Reason;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
                      base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
                      require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! files {
    ($($name:literal,)*) => {
        &[
            ("/", include_str!("../explorer/src/index.html")),
            $((concat!("/explorer/", $name), include_str!(concat!("../explorer/src/", $name))),)*
        ]
    };
}

/// Each file's route and text.
const FILES: &[(&str, &str)] = files![
    "data/api.js",
    "data/directory.js",
    "data/holds.js",
    "data/http.js",
    "data/json.js",
    "data/nonces.js",
    "data/pulse.js",
    "data/receipts.js",
    "data/statement.js",
    "data/token.js",
    "dom.js",
    "format/csv.js",
    "format/numbers.js",
    "format/query.js",
    "format/text.js",
    "format/time.js",
    "icon.svg",
    "main.js",
    "pages/account.js",
    "pages/accounts.js",
    "pages/anchor.js",
    "pages/assets.js",
    "pages/blocks.js",
    "pages/index.js",
    "pages/overview.js",
    "pages/proposals.js",
    "pages/search.js",
    "pages/transaction.js",
    "pages/transactions.js",
    "pages/validators.js",
    "patch.js",
    "shell/arrival.js",
    "shell/copy.js",
    "shell/header.js",
    "shell/problems.js",
    "shell/router.js",
    "shell/theme.js",
    "style/charts.css",
    "style/shell.css",
    "style/tables.css",
    "style/theme.css",
    "style/widgets.css",
    "ui/accounts.js",
    "ui/activity.js",
    "ui/assets.js",
    "ui/balances.js",
    "ui/blocks.js",
    "ui/chart.js",
    "ui/controls.js",
    "ui/history.js",
    "ui/holds.js",
    "ui/icons.js",
    "ui/legs.js",
    "ui/members.js",
    "ui/perishable.js",
    "ui/receipts.js",
    "ui/references.js",
    "ui/table.js",
    "ui/values.js",
    "ui/widgets.js",
    "urls.js",
    "words/actions.js",
    "words/anchors.js",
    "words/authority.js",
    "words/changes.js",
    "words/failures.js",
    "words/legs.js",
    "words/outcomes.js",
    "words/particulars.js",
    "words/policy.js",
    "words/pruned.js",
    "words/review.js",
];

pub(crate) fn router<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let add = |router: Router<S>, &(route, text): &(&'static str, &'static str)| {
        let tag = format!("\"{}\"", Hash::of(text.as_bytes()));
        router.route(route, get(async move |request: HeaderMap| answer(route, text, &tag, &request)))
    };
    FILES.iter().fold(Router::new(), add).method_not_allowed_fallback(async |method: Method| {
        Reason::MethodNotAllowed.because(format!("this is the explorer, which does not take {method}"))
    })
}

fn answer(route: &str, text: &'static str, tag: &str, request: &HeaderMap) -> Response {
    let headers = [
        (header::CONTENT_TYPE, content_type(route)),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        // Browsers ask again each time, so an upgraded node never meets the modules of its old release.
        (header::CACHE_CONTROL, "no-cache"),
        (header::ETAG, tag),
    ];
    let known = request.get(header::IF_NONE_MATCH).and_then(|tags| tags.to_str().ok());
    if known.is_some_and(|tags| tags.contains(tag)) {
        return (StatusCode::NOT_MODIFIED, headers).into_response();
    }
    (headers, text).into_response()
}

fn content_type(route: &str) -> &'static str {
    match route.rsplit_once('.') {
        Some((_, "js")) => "text/javascript; charset=utf-8",
        Some((_, "css")) => "text/css; charset=utf-8",
        Some((_, "svg")) => "image/svg+xml",
        _ => "text/html; charset=utf-8",
    }
}
