//! How people sign in: by password, or through a provider. Either way ends in a session.

mod keys;
mod oidc;
mod passwords;

pub use self::oidc::Provider;
pub use self::passwords::Passwords;

/// An e-mail address as it is stored and compared, or a sentence that says why it is none.
pub fn address(text: &str) -> Result<String, String> {
    let address = text.trim().to_lowercase();
    let is_plain =
        address.len() <= 254 && !address.contains(|c: char| c.is_whitespace() || c.is_control());
    match address.rsplit_once('@') {
        Some((name, host)) if is_plain && !name.is_empty() && !host.is_empty() => Ok(address),
        _ => Err("An e-mail address is expected, such as ada@example.org.".to_owned()),
    }
}

/// The secret is in the fragment, which browsers do not send.
pub fn invitation_link(base: &str, secret: &str) -> String {
    format!("{base}/console#/invitation/{secret}")
}
