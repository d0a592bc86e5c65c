//! A link to the database that a test can cut, and that counts round trips.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use super::*;

/// The open connections, or `None` while the link is cut.
type Links = Arc<Mutex<Option<Vec<UnixStream>>>>;

pub struct Proxy {
    links: Links,
    round_trips: Arc<AtomicUsize>,
    /// The database, as reached through the proxy.
    pub database: Database,
}

/// Copies PostgreSQL's side of a connection. It ends each answer with the message ReadyForQuery.
fn relay(
    from: &mut impl Read,
    to: &mut impl Write,
    round_trips: &AtomicUsize,
) -> std::io::Result<()> {
    let mut buffer = [0; 8192];
    while let length @ 1.. = from.read(&mut buffer)? {
        round_trips.fetch_add(
            buffer[..length]
                .windows(5)
                .filter(|bytes| bytes == b"Z\0\0\0\x05")
                .count(),
            SeqCst,
        );
        to.write_all(&buffer[..length])?;
    }
    Ok(())
}

impl Proxy {
    pub fn to(database: &Database) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!(
            "postgres://stemma@{}/{}",
            listener.local_addr().unwrap(),
            database.name
        );
        let links: Links = Arc::new(Mutex::new(Some(Vec::new())));
        let round_trips = Arc::new(AtomicUsize::new(0));
        let (shared, counter) = (links.clone(), round_trips.clone());
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                let mut links = shared.lock().unwrap();
                let Some(links) = links.as_mut() else {
                    continue;
                };
                let mut server =
                    UnixStream::connect(socket_folder().join(".s.PGSQL.5432")).unwrap();
                links.push(server.try_clone().unwrap());
                let (mut from_client, mut to_server) =
                    (client.try_clone().unwrap(), server.try_clone().unwrap());
                std::thread::spawn(move || {
                    (
                        std::io::copy(&mut from_client, &mut to_server),
                        to_server.shutdown(Shutdown::Both),
                    )
                });
                let counter = counter.clone();
                std::thread::spawn(move || {
                    (
                        relay(&mut server, &mut client, &counter),
                        client.shutdown(Shutdown::Both),
                    )
                });
            }
        });
        Self {
            links,
            round_trips,
            database: Database {
                url,
                ..database.clone()
            },
        }
    }

    pub fn round_trips(&self) -> usize {
        self.round_trips.load(SeqCst)
    }

    pub fn cut(&self) {
        for link in self.links.lock().unwrap().take().unwrap() {
            let _ = link.shutdown(Shutdown::Both);
        }
    }

    pub fn mend(&self) {
        *self.links.lock().unwrap() = Some(Vec::new());
    }
}
