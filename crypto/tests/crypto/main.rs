mod merkle;
mod signatures;
