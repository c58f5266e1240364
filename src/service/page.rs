//! The page, which is part of the program. It needs no token, since it holds nothing of the root folder.

use axum::Router;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::routing::get;

/// Nothing comes from elsewhere, and no text can become a script. The report, which is shown within it, has its own styles.
const POLICY: &str = "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self' 'unsafe-inline'; \
                      img-src data:; form-action 'none'; frame-ancestors 'none'";

macro_rules! script {
    ($name:literal) => {
        (concat!("/", $name), "text/javascript", include_str!(concat!("page/", $name)))
    };
}

/// Each with its path and its type.
const FILES: &[(&str, &str, &str)] = &[
    ("/", "text/html", include_str!("page/index.html")),
    ("/style.css", "text/css", include_str!("page/style.css")),
    script!("main.js"),
    script!("api.js"),
    script!("dom.js"),
    script!("editor.js"),
    script!("batch.js"),
    script!("playback.js"),
    script!("recording.js"),
    script!("host-map.js"),
    script!("growth-chart.js"),
];

pub(super) fn router() -> Router {
    FILES.iter().fold(Router::new(), |router, &(path, kind, text)| {
        let kind = format!("{kind}; charset=utf-8");
        let headers =
            [(CONTENT_TYPE, kind), (CONTENT_SECURITY_POLICY, POLICY.into()), (CACHE_CONTROL, "no-cache".into())];
        router.route(path, get(async move || (headers, text)))
    })
}
