//! `fatedit` changes the files and the size of a volume.

fn main() -> std::process::ExitCode {
    fatedit::main()
}
