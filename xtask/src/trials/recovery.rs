//! Fills a card with real photos and with recordings, loses them, and counts what comes back byte for byte.

use anyhow::Result;

use super::{Score, sums};
use crate::shell::Shell;

const MAKE_FILES: &str = r"mkdir -p tree/DCIM/100MEDIA pads
    find /usr/share/forensics-samples/original-files -type f -size -8M \( -iname '*.jpg' -o -iname '*.png' -o -iname '*.mp4' \
        -o -iname '*.mp3' -o -iname '*.wav' -o -iname '*.ogg' -o -iname '*.pdf' \) -exec cp -t tree/DCIM/100MEDIA {} +
    for name in A.MP4 B.MOV C.AVI D.MTS; do
        ffmpeg -v error -f lavfi -i testsrc2=s=640x360:d=4,noise=alls=30:allf=t -f lavfi -i anoisesrc=d=4 -b:v 6M -preset ultrafast \
            tree/DCIM/100MEDIA/CLIP$name
    done
    for number in $(seq 100 299); do head -c 768K /dev/urandom > pads/$number; done";

/// mcopy takes the first free clusters, so that the gaps between other files cut the new ones into pieces.
const FILLINGS: [(&str, &str); 2] =
    [("In one piece", ":"), ("In pieces", "mcopy -s -i card pads :: && mdel -i card $(seq -f ::pads/%g 100 2 298)")];
/// A camera's format writes only the tables, as mkfs.fat does.
const LOSSES: [(&str, &str); 2] =
    [("deleted", "mdel -i card '::DCIM/100MEDIA/*'"), ("formatted", "mkfs.fat -F 16 -s 32 card")];
const TOOLS: [&str; 2] = ["fatdump recover card out", "photorec /d out/found /cmd card partition_none,search"];

pub fn run(shell: &Shell, _rounds: u64) -> Result<()> {
    shell.run(MAKE_FILES)?;
    let wanted = sums(shell, "tree")?;
    println!(
        "| Of {} files, back intact | fatdump | With their names | PhotoRec | With their names |\n|---|--:|--:|--:|--:|",
        wanted.len()
    );
    for ((filling, prepare), (loss, lose)) in
        FILLINGS.into_iter().flat_map(|filling| LOSSES.map(|loss| (filling, loss)))
    {
        shell.run(&format!(
            "rm -f card; mkfs.fat -C -F 16 -s 32 card 262144; {prepare}; mcopy -s -i card tree/DCIM ::; {lose}"
        ))?;
        print!("| {filling}, {loss} |");
        for tool in TOOLS {
            shell.run(&format!("rm -rf out; mkdir out; {tool} || :"))?;
            let mut score = Score::default();
            score.add(&wanted, &sums(shell, "out")?, |path| path.rsplit('/').next().unwrap_or(path));
            print!(" {} | {} |", score.intact, score.named);
        }
        println!();
    }
    Ok(())
}
