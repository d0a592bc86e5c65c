//! What is taken from an OpenID Connect provider, and what is refused.

use std::time::Instant;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::{EncodingKey, Header};

use super::provider::{Provider, signed};
use super::*;

const API: &str = "https://cms.example";

fn config(issuer: &str) -> String {
    format!(
        "{SITE}[oidc]\nissuer = '{issuer}'\nclient_id = 'stemma'\nclient_secret_env = 'OIDC_SECRET'\n\
         audience = '{API}'\nroles = {{ claim = 'groups', newsroom = 'editor', desk = 'publisher' }}"
    )
}

fn serve(provider: &Provider) -> Server {
    Database::new(&config(&provider.issuer)).serve_with(&[("OIDC_SECRET", "client-MARKER")])
}

fn claims(provider: &Provider, audience: &str, changes: &Value) -> Value {
    let mut claims = json!({ "iss": provider.issuer, "aud": audience, "sub": "1", "name": "Ada",
        "email": "ada@example.org", "groups": ["newsroom"], "exp": chrono::Utc::now().timestamp() + 600 });
    json_patch::merge(&mut claims, changes);
    claims
}

/// Begins a sign-in, and has the provider ready to end it with these changes to the ID token. Returns
/// what the tab would then send.
fn begin(
    server: &Server,
    provider: &Provider,
    changes: &Value,
    sign: impl Fn(&Value) -> String,
) -> Value {
    let begun = auth(&server.anonymous(), "oidc/begin", Value::Null).is(200);
    let url = reqwest::Url::parse(&begun.text_at("/url")).unwrap();
    let given = |name: &str| {
        url.query_pairs()
            .find(|it| it.0 == name)
            .unwrap()
            .1
            .into_owned()
    };
    assert_eq!(given("code_challenge_method"), "S256");
    let mut claims = claims(provider, "stemma", changes);
    claims
        .as_object_mut()
        .unwrap()
        .entry("nonce")
        .or_insert(json!(given("nonce")));
    provider.set(
        "/token",
        json!({ "id_token": sign(&claims), "access_token": "access-MARKER" }),
    );
    provider.set("/userinfo", json!({ "sub": claims["sub"] }));
    json!({ "binding": begun.at("/binding"), "state": given("state"), "code": "code-MARKER" })
}

fn rightly(claims: &Value) -> String {
    signed(claims, 1, 1)
}

fn finish(server: &Server, callback: Value) -> Reply {
    auth(&server.anonymous(), "oidc/finish", callback)
}

fn sign_on(server: &Server, provider: &Provider, changes: Value) -> Reply {
    finish(server, begin(server, provider, &changes, rightly))
}

#[test]
fn a_person_is_issuer_and_subject_and_has_the_highest_role_that_the_claim_gives() {
    let provider = Provider::start();
    let server = serve(&provider);
    let local = person(&server, "ada", "admin");
    let role = |client: &Client| client.get("").is(200).text_at("/meta/me/role");
    let first = signed_in(&server, sign_on(&server, &provider, json!({})));
    assert_eq!([role(&first), role(&local)], ["editor", "admin"]);

    // It can end on another server, and take the groups from userinfo.
    let other = server
        .database
        .serve_with(&[("OIDC_SECRET", "client-MARKER")]);
    let callback = begin(
        &server,
        &provider,
        &json!({ "groups": null, "email": "new@example.org" }),
        rightly,
    );
    provider.set(
        "/userinfo",
        json!({ "sub": "1", "groups": ["newsroom", "desk", "chess"] }),
    );
    finish(&other, callback).is(200);
    assert_eq!(role(&first), "publisher");
    let users = local.get("system/users?filter[name]=Ada").ids();
    assert_eq!(users.len(), 1);
    change(&local, "users", &users[0], json!({ "role": "admin" })).says("provider decides");
    local
        .post(&format!("system/users/{}/reset", users[0]))
        .is(409);

    sign_on(&server, &provider, json!({ "groups": ["chess"] }))
        .is(403)
        .says("no role");
    first.get("").is(401);
    let bearer = server
        .anonymous()
        .bearer(&rightly(&claims(&provider, API, &json!({}))));
    assert_eq!(role(&bearer), "editor");
    change(&local, "users", &users[0], json!({ "disabled": true })).is(200);
    sign_on(&server, &provider, json!({}))
        .is(403)
        .says("disabled");
    bearer.get("").is(403);
    assert!(!server.log().contains("MARKER"));
}

#[test]
fn a_wrong_state_issuer_audience_time_or_algorithm_is_refused() {
    let provider = Provider::start();
    let (server, now) = (serve(&provider), chrono::Utc::now().timestamp());
    let refuses = |changes: Value, sign: &dyn Fn(&Value) -> String, cause: &str| {
        finish(&server, begin(&server, &provider, &changes, sign))
            .is(401)
            .says(cause);
        let token = sign(&claims(&provider, API, &changes));
        assert!(
            !server
                .anonymous()
                .bearer(&token)
                .get("")
                .is(401)
                .says(cause)
                .text()
                .contains(&token)
        );
    };
    refuses(
        json!({ "iss": "https://other.example" }),
        &rightly,
        "another issuer",
    );
    refuses(json!({ "aud": "other" }), &rightly, "another audience");
    refuses(json!({ "exp": now - 120 }), &rightly, "expired");
    refuses(json!({ "nbf": now + 300 }), &rightly, "not valid yet");
    refuses(json!({ "exp": null }), &rightly, "lacks");
    refuses(json!({ "sub": "\0" }), &rightly, "subject");
    refuses(json!({}), &|claims| signed(claims, 2, 1), "signature");
    let secret = EncodingKey::from_secret(b"client-MARKER").unwrap();
    refuses(
        json!({}),
        &|claims| jsonwebtoken::encode(&Header::default(), claims, &secret).unwrap(),
        "not asymmetric",
    );
    let unsigned = |claims: &Value| {
        let [header, claims] =
            [&json!({ "alg": "none" }), claims].map(|it| URL_SAFE_NO_PAD.encode(it.to_string()));
        format!("{header}.{claims}.")
    };
    refuses(json!({}), &unsigned, "algorithm");

    sign_on(&server, &provider, json!({ "nonce": "other" }))
        .is(401)
        .says("nonce");
    let theirs = begin(&server, &provider, &json!({}), rightly);
    let mine = begin(&server, &provider, &json!({}), rightly);
    for (name, value, cause) in [
        ("state", &theirs["state"], "state"),
        ("iss", &json!("https://other.example"), "issuer"),
    ] {
        let mut callback = mine.clone();
        callback[name] = value.clone();
        finish(&server, callback).is(401).says(cause);
    }
    provider.set("/userinfo", json!({ "sub": "2", "groups": ["desk"] }));
    finish(&server, mine).is(401).says("someone else");
    let id_token = rightly(&claims(&provider, "stemma", &json!({})));
    server
        .anonymous()
        .bearer(&id_token)
        .get("")
        .is(401)
        .says("audience");
    assert_eq!(server.admin().get("system/users").ids().len(), 0);
}

#[test]
fn a_new_key_is_fetched_at_a_bounded_rate_and_the_server_outlives_the_provider() {
    let provider = Provider::start();
    let server = serve(&provider);
    let bearer = |key: u8| {
        server
            .anonymous()
            .bearer(&signed(&claims(&provider, API, &json!({})), key, key))
    };
    let (old, session) = (
        bearer(1),
        signed_in(&server, sign_on(&server, &provider, json!({}))),
    );
    old.get("").is(200);
    let (start, asked) = (Instant::now(), provider.times_asked("/keys"));
    for key in 10..40 {
        bearer(key).get("").is(401).says("key is unknown");
    }
    assert!(provider.times_asked("/keys") - asked <= 1 + start.elapsed().as_secs() as usize / 3);
    provider.publish_key(2);
    eventually("the new key works", || bearer(2).get("").status == 200);
    old.get("").is(401);

    provider.break_down();
    let late = server
        .database
        .serve_with(&[("OIDC_SECRET", "client-MARKER")]);
    auth(&late.anonymous(), "oidc/begin", Value::Null).is(503);
    for client in [late.anonymous(), late.admin(), session, bearer(2)] {
        client.get("articles").is(200);
    }
}

#[test]
fn a_provider_that_is_not_safe_to_use_stops_the_start() {
    let database = Database::new("");
    for (config, cause) in [
        (config("http://id.example"), "https"),
        (
            config("http://127.0.0.1:1").replace(API, "stemma"),
            "audience",
        ),
        (
            config("http://127.0.0.1:1").replace("claim = 'groups', ", ""),
            "claim",
        ),
        (config("http://127.0.0.1:1"), "OIDC_SECRET"),
    ] {
        assert_holds(&database.with(&config).refusal(), &[cause]);
    }
}
