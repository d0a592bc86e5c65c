//! One handler for each method of each route in `routes`.

pub mod auth;
pub mod branches;
pub mod collections;
pub mod console;
pub mod downloads;
pub mod drupal;
pub mod history;
pub mod info;
pub mod operations;
pub mod paths;
pub mod relationships;
pub mod resources;
pub mod reviews;
pub mod schedules;
pub mod system;
pub mod tokens;
pub mod uploads;
pub mod users;
pub mod workflow;
