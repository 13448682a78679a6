mod merkle;
mod paths;
mod signatures;
