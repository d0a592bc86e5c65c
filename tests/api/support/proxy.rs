//! A link to the database that a test can cut, silence or lead elsewhere. It counts round trips.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use super::*;

/// One open connection.
struct Link {
    client: TcpStream,
    is_silent: AtomicBool,
}

#[derive(Default)]
struct State {
    links: Vec<Arc<Link>>,
    is_cut: bool,
    /// Another server's port, or `None` for the shared cluster.
    port: Option<u16>,
    /// The next connection that sends this text goes silent instead.
    last_words: Option<&'static str>,
}

pub struct Proxy {
    state: Arc<Mutex<State>>,
    round_trips: Arc<AtomicUsize>,
    /// The database, as reached through the proxy.
    pub database: Database,
}

/// Copies one side of a connection, after showing it to `look`. A silent one keeps both ends open.
fn relay(link: &Link, from: &mut impl Read, to: &mut impl Write, mut look: impl FnMut(&[u8])) {
    let mut buffer = [0; 8192];
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        look(&buffer[..length]);
        if !link.is_silent.load(SeqCst) && to.write_all(&buffer[..length]).is_err() {
            break;
        }
    }
    while link.is_silent.load(SeqCst) {
        std::thread::park();
    }
}

/// Follows PostgreSQL's messages, since a row can hold bytes that look like one.
#[derive(Default)]
struct Messages {
    has_begun: bool,
    /// What has come of the next one's kind and length.
    head: Vec<u8>,
    /// How much of the present one is still to come.
    left: usize,
}

impl Messages {
    /// How many answers `bytes` end. Each ends with the message ReadyForQuery.
    fn answers_in(&mut self, mut bytes: &[u8]) -> usize {
        // A single letter refuses TLS.
        if !std::mem::replace(&mut self.has_begun, true) {
            bytes = bytes.strip_prefix(b"N").unwrap_or(bytes);
        }
        let mut answers = 0;
        loop {
            let skipped = self.left.min(bytes.len());
            self.left -= skipped;
            let [byte, rest @ ..] = &bytes[skipped..] else {
                return answers;
            };
            bytes = rest;
            self.head.push(*byte);
            if let [kind, a, b, c, d] = self.head[..] {
                answers += usize::from(kind == b'Z');
                self.left = (u32::from_be_bytes([a, b, c, d]) as usize).saturating_sub(4);
                self.head.clear();
            }
        }
    }
}

/// Gives the server's stream twice, and a way to close it.
type Upstream = (
    Box<dyn Read + Send>,
    Box<dyn Write + Send>,
    Box<dyn Fn() + Send>,
);

fn dial(port: Option<u16>) -> std::io::Result<Upstream> {
    macro_rules! ends {
        ($stream:expr) => {{
            let stream = $stream;
            let (from, to) = (stream.try_clone()?, stream.try_clone()?);
            let close = move || drop(stream.shutdown(Shutdown::Both));
            Ok((Box::new(from), Box::new(to), Box::new(close)))
        }};
    }
    match port {
        Some(port) => ends!(TcpStream::connect(("127.0.0.1", port))?),
        None => ends!(UnixStream::connect(socket_folder().join(".s.PGSQL.5432"))?),
    }
}

fn accept(client: TcpStream, state: &Arc<Mutex<State>>, round_trips: &Arc<AtomicUsize>) {
    let mut locked = state.lock().unwrap();
    let Some(Ok((mut from, mut to, close))) = (!locked.is_cut).then(|| dial(locked.port)) else {
        return;
    };
    let link = Arc::new(Link {
        client,
        is_silent: false.into(),
    });
    locked.links.retain(|link| Arc::strong_count(link) > 1);
    locked.links.push(link.clone());
    let (state, round_trips, other) = (state.clone(), round_trips.clone(), link.clone());
    std::thread::spawn(move || {
        relay(&link, &mut &link.client, &mut to, |bytes| {
            let are_said =
                |words: &mut &str| memchr::memmem::find(bytes, words.as_bytes()).is_some();
            if state.lock().unwrap().last_words.take_if(are_said).is_some() {
                link.is_silent.store(true, SeqCst);
            }
        });
        close();
    });
    std::thread::spawn(move || {
        let mut messages = Messages::default();
        relay(&other, &mut from, &mut &other.client, |bytes| {
            round_trips.fetch_add(messages.answers_in(bytes), SeqCst);
        });
        other.client.shutdown(Shutdown::Both)
    });
}

impl Proxy {
    pub fn to(database: &Database) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let proxy = Self {
            state: Arc::default(),
            round_trips: Arc::default(),
            database: database.at(format!("postgres://stemma@{address}/{}", database.name)),
        };
        let (state, round_trips) = (proxy.state.clone(), proxy.round_trips.clone());
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                accept(client, &state, &round_trips);
            }
        });
        proxy
    }

    pub fn to_other(postgres: &OtherPostgres, config: &str) -> Self {
        let proxy = Self::to(&postgres.database(config));
        proxy.lead_to(postgres);
        proxy
    }

    pub fn round_trips(&self) -> usize {
        self.round_trips.load(SeqCst)
    }

    pub fn cut(&self) {
        let mut state = self.state.lock().unwrap();
        state.is_cut = true;
        for link in state.links.drain(..) {
            let _ = link.client.shutdown(Shutdown::Both);
        }
    }

    pub fn mend(&self) {
        self.state.lock().unwrap().is_cut = false;
    }

    /// Closes the open connections, and takes new ones to another server.
    pub fn lead_to(&self, postgres: &OtherPostgres) {
        self.cut();
        self.state.lock().unwrap().port = Some(postgres.port);
        self.mend();
    }

    /// The open connections pass nothing more, and neither end is told. New ones work.
    pub fn silence(&self) {
        for link in &self.state.lock().unwrap().links {
            link.is_silent.store(true, SeqCst);
        }
    }

    /// Silences the first connection that sends `words` while `act` runs, before they arrive.
    pub fn silence_at<T>(&self, words: &'static str, act: impl FnOnce() -> T) -> T {
        self.state.lock().unwrap().last_words = Some(words);
        let result = act();
        eventually("a connection goes silent", || {
            self.state.lock().unwrap().last_words.is_none()
        });
        result
    }
}

/// One time in 256 ends in the byte "Z", and the length of the author "admin" can follow it.
#[test]
fn a_row_that_looks_like_the_end_of_an_answer_is_no_round_trip() {
    let database = Database::new(SITE);
    let proxy = Proxy::to(&database);
    let trips = |script| {
        let before = proxy.round_trips();
        proxy.database.sql(script);
        proxy.round_trips() - before
    };
    let plain = trips("SELECT 1");
    assert!(plain > 0);
    assert_eq!(
        trips("SELECT 'Z', 'admin' FROM generate_series(1, 2000)"),
        plain
    );
}
