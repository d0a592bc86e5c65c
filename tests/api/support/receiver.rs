//! A receiver of webhooks.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use super::*;

pub const HOOK_SECRET: &str = "whsec_c2VjcmV0c2VjcmV0c2VjcmV0c2VjcmV0c2VjcmV0";

#[derive(Debug, Clone)]
pub struct Delivery {
    pub path: String,
    pub id: String,
    pub body: Value,
    pub at: Instant,
    pub is_accepted: bool,
}

#[derive(Default)]
pub struct Receiver {
    pub url: String,
    /// The status lines and headers of its next answers. An empty one hangs up. After them it
    /// accepts.
    pub refusals: Mutex<VecDeque<&'static str>>,
    deliveries: Mutex<Vec<Delivery>>,
}

impl Receiver {
    pub fn start() -> Arc<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let receiver = Arc::new(Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            ..Self::default()
        });
        let own = receiver.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                own.answer(BufReader::new(stream));
            }
        });
        receiver
    }

    fn answer(&self, mut stream: BufReader<TcpStream>) -> Option<()> {
        let lines = stream.by_ref().lines().map_while(Result::ok);
        let head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
        let header = |name: &str| head.iter().find_map(|line| line.strip_prefix(name));
        let mut body = vec![0; header("content-length: ").map_or(0, |it| it.parse().unwrap())];
        stream.read_exact(&mut body).ok()?;
        let refusal = self.refusals.lock().unwrap().pop_front();
        self.deliveries.lock().unwrap().push(Delivery {
            path: head[0].split(' ').nth(1)?.to_owned(),
            id: header("webhook-id: ").unwrap_or_default().to_owned(),
            body: if body.is_empty() {
                Value::Null
            } else {
                serde_json::from_slice(&body).unwrap()
            },
            at: Instant::now(),
            is_accepted: refusal.is_none(),
        });
        let status = Some(refusal.unwrap_or("204 No Content")).filter(|it| !it.is_empty())?;
        let reply = format!("HTTP/1.1 {status}\r\nconnection: close\r\n\r\n");
        stream.get_mut().write_all(reply.as_bytes()).ok()
    }

    /// The usual types, and a hook to this receiver with more `keys`.
    pub fn config(&self, keys: &str) -> String {
        let url = &self.url;
        format!("{SITE}[webhooks.site]\nurl = \"{url}\"\nsecret = \"{HOOK_SECRET}\"\n{keys}\n")
    }

    pub fn all(&self) -> Vec<Delivery> {
        self.deliveries.lock().unwrap().clone()
    }

    /// All accepted deliveries, once there are at least `count`.
    #[track_caller]
    pub fn accepted(&self, count: usize) -> Vec<Delivery> {
        let accepted = || Vec::from_iter(self.all().into_iter().filter(|it| it.is_accepted));
        eventually("the deliveries arrive", || accepted().len() >= count);
        accepted()
    }
}
