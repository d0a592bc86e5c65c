//! A `stemma serve` process.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::ExitStatus;

use tempfile::NamedTempFile;

use super::*;

pub const ADMIN_SECRET: &str = "the-admin-secret-of-these-tests";

pub struct Server {
    pub process: Process,
    pub database: Database,
    pub address: String,
    output: NamedTempFile,
}

impl Database {
    pub fn serve(&self) -> Server {
        self.serve_with(&[])
    }

    pub fn serve_with(&self, variables: &[(&str, &str)]) -> Server {
        let output = NamedTempFile::new().unwrap();
        let stream = || {
            std::fs::File::options()
                .append(true)
                .open(output.path())
                .unwrap()
        };
        let mut command = self.command(&["serve", "--listen", "127.0.0.1:0"]);
        command
            .env("STEMMA_ADMIN_TOKEN", ADMIN_SECRET)
            .envs(variables.iter().copied())
            .stdout(stream())
            .stderr(stream());
        let mut server = Server {
            process: Process(command.spawn().unwrap()),
            database: self.clone(),
            address: String::new(),
            output,
        };
        eventually("the server starts", || {
            assert!(
                server.process.0.try_wait().unwrap().is_none(),
                "{}",
                server.log()
            );
            server.log().contains("Try:")
        });
        server.address = server
            .log()
            .split("\"address\":\"")
            .nth(1)
            .unwrap()
            .split('"')
            .next()
            .unwrap()
            .to_owned();
        server
    }
}

impl Server {
    /// Both of its output streams so far.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.output.path()).unwrap()).into_owned()
    }

    pub fn anonymous(&self) -> Client {
        Client::new(&self.address)
    }

    pub fn admin(&self) -> Client {
        self.anonymous().bearer(ADMIN_SECRET)
    }

    /// Creates a token with these attributes, and returns its secret.
    pub fn secret(&self, attributes: Value) -> String {
        self.admin()
            .post_system("tokens", attributes)
            .is(201)
            .text_at("/data/attributes/secret")
    }

    pub fn as_role(&self, role: &str) -> Client {
        self.anonymous()
            .bearer(&self.secret(json!({ "role": role })))
    }

    /// A metric's whole part, or zero if it is absent.
    pub fn metric(&self, name: &str) -> u64 {
        let text = self.admin().get("/metrics").text();
        text.lines()
            .find_map(|line| line.strip_prefix(name)?.trim().parse::<f64>().ok())
            .map_or(0, |value| value as u64)
    }

    pub fn wait_for_health(&self) {
        eventually("the server is healthy", || {
            self.anonymous().get("/health").status == 200
        });
    }

    pub fn wait_for_indexes(&self) {
        eventually("the indexes are built", || {
            self.log().contains("field indexes are ready")
        });
    }

    pub fn terminate(&mut self) -> ExitStatus {
        signal("TERM", self.process.0.id());
        self.process.0.wait().unwrap()
    }

    /// Sends bytes as they are.
    pub fn open(&self, request: impl AsRef<[u8]>) -> TcpStream {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream
            .set_read_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        stream.write_all(request.as_ref()).unwrap();
        stream
    }
}

/// The head of an admin's request with a body of `length` bytes.
pub fn request_head(method: &str, path: &str, length: usize) -> String {
    format!(
        "{method} /jsonapi/{path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer \
         {ADMIN_SECRET}\r\n\
         Content-Type: {JSON_API}\r\nContent-Length: {length}\r\nConnection: close\r\n\r\n"
    )
}

pub fn read_to_close(mut stream: TcpStream) -> String {
    let mut reply = Vec::new();
    let ending = stream.read_to_end(&mut reply);
    assert!(
        ending.is_ok()
            || ending.is_err_and(|error| error.kind() == std::io::ErrorKind::ConnectionReset)
    );
    String::from_utf8_lossy(&reply).into_owned()
}

/// The most memory that a process has held, in MB, while it lives. Only Linux tells.
pub fn peak_memory(pid: u32) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    status
        .split("VmHWM:")
        .nth(1)?
        .split_whitespace()
        .next()?
        .parse::<u64>()
        .ok()
        .map(|kilobytes| kilobytes / 1024)
}

/// Runs a command to its successful end, and returns its peak memory in MB.
pub fn memory_of(command: &mut std::process::Command) -> u64 {
    let (mut child, mut peak) = (Process(command.spawn().unwrap()), 0);
    loop {
        peak = peak_memory(child.0.id()).unwrap_or(peak);
        if let Some(status) = child.0.try_wait().unwrap() {
            assert!(status.success());
            return peak;
        }
        std::thread::sleep(Duration::from_millis(5));
    }
}
