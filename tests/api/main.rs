//! Tests of the real binary on real PostgreSQL, over HTTP and the command line.

mod support;

mod access;
mod branches;
mod changing_types;
mod compatibility;
mod concurrency;
mod configuration;
mod conformance;
mod erasure;
mod faults;
mod feed;
mod freshness;
mod history_file;
mod http;
mod limits;
mod merging;
mod operating;
mod operations;
mod peps;
mod plans;
mod previews;
mod privacy;
mod profile;
mod queries;
mod query_model;
mod readme;
mod relationships;
mod revisions_extension;
mod schedules;
mod time_travel;
mod values;
mod workflow_model;
mod writing;
