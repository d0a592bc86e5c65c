//! An OpenID Connect provider that answers whatever a test tells it to. A real one is in the browser tests.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, EncodingKey, Header};

use crate::support::*;

#[derive(Default)]
pub struct Provider {
    pub issuer: String,
    /// By path. Any other gets a 503.
    answers: Mutex<HashMap<String, Value>>,
    asked: Mutex<Vec<String>>,
}

/// A P-256 key, as PKCS #8 has one.
fn key(number: u8) -> EncodingKey {
    let start =
        hex::decode("3041020100301306072a8648ce3d020106082a8648ce3d030107042730250201010420")
            .unwrap();
    EncodingKey::from_ec_der(&[start, vec![number; 32]].concat())
}

/// Signed with the key `number`, under the id of the key `named`.
pub fn signed(claims: &Value, number: u8, named: u8) -> String {
    let header = Header {
        kid: Some(named.to_string()),
        ..Header::new(Algorithm::ES256)
    };
    jsonwebtoken::encode(&header, claims, &key(number)).unwrap()
}

impl Provider {
    pub fn start() -> Arc<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let issuer = format!("http://{}", listener.local_addr().unwrap());
        let provider = Arc::new(Self {
            issuer: issuer.clone(),
            ..Self::default()
        });
        provider.set(
            "/.well-known/openid-configuration",
            json!({ "issuer": issuer, "jwks_uri": format!("{issuer}/keys"),
                "authorization_endpoint": format!("{issuer}/authorize"), "token_endpoint": format!("{issuer}/token"),
                "userinfo_endpoint": format!("{issuer}/userinfo") }),
        );
        provider.publish_key(1);
        let own = provider.clone();
        std::thread::spawn(move || {
            listener
                .incoming()
                .flatten()
                .for_each(|it| drop(own.answer(BufReader::new(it))))
        });
        provider
    }

    fn answer(&self, mut stream: BufReader<TcpStream>) -> std::io::Result<()> {
        let lines = stream.by_ref().lines().map_while(Result::ok);
        let head = Vec::from_iter(lines.take_while(|line| !line.is_empty()));
        let length = head
            .iter()
            .find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        stream.read_exact(&mut vec![0; length.unwrap_or(0)])?;
        let path = head
            .first()
            .and_then(|line| line.split(' ').nth(1))
            .unwrap_or_default();
        self.asked.lock().unwrap().push(path.to_owned());
        let answer = self.answers.lock().unwrap().get(path).cloned();
        let status = if answer.is_some() { 200 } else { 503 };
        write!(
            stream.get_mut(),
            "HTTP/1.1 {status} -\r\nconnection: close\r\n\r\n{}",
            answer.unwrap_or_default()
        )
    }

    pub fn set(&self, path: &str, answer: Value) {
        self.answers.lock().unwrap().insert(path.to_owned(), answer);
    }

    /// In place of any other.
    pub fn publish_key(&self, number: u8) {
        let mut jwk = json!(Jwk::from_encoding_key(&key(number), Algorithm::ES256).unwrap());
        jwk["kid"] = json!(number.to_string());
        self.set("/keys", json!({ "keys": [jwk] }));
    }

    pub fn break_down(&self) {
        self.answers.lock().unwrap().clear();
    }

    pub fn times_asked(&self, path: &str) -> usize {
        self.asked
            .lock()
            .unwrap()
            .iter()
            .filter(|it| *it == path)
            .count()
    }
}
