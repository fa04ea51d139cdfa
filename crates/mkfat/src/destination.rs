//! Where the volume goes: into a new image, or over what is there.

use anyhow::Result;
use fat_cli::{Console, refusal};
use fat_core::{Storage, human_size};
use fat_disk::{Access, Disk};

use crate::order::{Order, Size};

pub struct Destination {
    /// The stretch of the target that was asked for, if the target exists.
    pub existing: Option<Disk>,
    /// Whether a new image is built, and takes the target's name when it is complete.
    pub is_new: bool,
    /// The zeros before the volume in a new image.
    pub offset: u64,
    /// Whether the target is extended if the volume needs that.
    pub may_grow: bool,
}

impl Destination {
    pub fn open(order: &Order) -> Result<Self> {
        let (name, is_placed) = (order.target.display(), order.place.is_given());
        if order.table.is_some() && is_placed {
            return Err(refusal("this preset lays out a whole card", "leaving out --partition and --offset"));
        } else if order.target.try_exists().is_ok_and(|exists| !exists) {
            if order.size == Size::Whole || order.place.partition_text().is_some() {
                return Err(refusal(format!("{name} does not exist"), "--size, to create an image"));
            } else if order.target.parent().is_some_and(|folder| folder.ends_with("/dev")) {
                return Err(refusal(format!("there is no device {name}"), "lsblk, to see which there are"));
            }
            let offset = order.place.offset.map_or(0, |offset| offset.bytes(order.request.sector_size.unwrap_or(512)));
            return Ok(Self { existing: None, is_new: true, offset, may_grow: false });
        } else if order.care.must_be_new {
            return Err(refusal(format!("{name} exists already"), "leaving out -C"));
        }
        let container = Disk::open(&order.target, if order.care.dry_run { Access::Read } else { Access::Write })?;
        // Without a size of its own, the volume takes the disk inside a container, and not the container's bytes.
        let is_inside =
            container.is_writable_container() && (is_placed || order.size == Size::Whole) && !order.care.pack;
        let inner = is_inside.then(|| container.clone().open_container(order.place.follow_backing, &()));
        let inner = inner.filter(|inner| is_placed || inner.as_ref().is_ok_and(|disk| disk.size() > 0)).transpose()?;
        let (is_inside, whole) = (inner.is_some(), inner.unwrap_or_else(|| container.without_trailer()));
        let disk = order.place.select(&whole, order.request.sector_size.unwrap_or(whole.sector_size()))?;
        if let Some(size) =
            order.request.sector_size.filter(|size| disk.device().is_some() && *size < disk.sector_size())
        {
            return Err(refusal(
                format!("{name} cannot have sectors of {size} bytes"),
                format!("-S {}", disk.sector_size()),
            ));
        } else if order.table.is_some() && disk.device().is_some_and(|device| device.partition_start.is_some()) {
            return Err(refusal(format!("{name} is a partition, and cannot hold a partition table"), "the whole disk"));
        } else if order.table.is_some()
            && disk.device().is_some()
            && order.request.sector_size.is_some_and(|size| size != disk.sector_size())
        {
            return Err(refusal("a partition table counts in the sectors of its device", "leaving out -S"));
        }
        let is_rebuilt = match order.size {
            Size::Exactly(_) | Size::Auto => true,
            Size::Whole => !order.from.is_empty(),
            Size::Part(_) => disk.size() == 0,
        };
        // A new file would lose the container.
        let is_new =
            is_rebuilt && !is_placed && disk.device().is_none() && !is_inside && whole.size() == container.size();
        if order.care.pack && !is_new {
            return Err(refusal(
                format!("--pack makes a new file, and {name} would be changed in place"),
                "--size, or another name",
            ));
        }
        Ok(Self { is_new, existing: Some(disk), offset: 0, may_grow: false })
    }

    pub fn publish(&self, image: fat_disk::NewImage, order: &Order, console: &Console) -> fat_disk::Result<()> {
        let may_replace = self.existing.is_some();
        if order.care.pack { image.publish_packed(may_replace, console) } else { image.publish(may_replace) }
    }

    pub fn sector_size(&self) -> u32 {
        self.existing.as_ref().map_or(512, Disk::sector_size)
    }

    /// The bytes that the target has.
    pub fn size(&self) -> u64 {
        self.existing.as_ref().map_or(0, Disk::size)
    }

    /// The byte at which it starts on its disk.
    pub fn start(&self) -> u64 {
        self.offset
            + self
                .existing
                .as_ref()
                .map_or(0, |disk| disk.start() + disk.device().and_then(|device| device.partition_start).unwrap_or(0))
    }

    pub fn check_room(&self, order: &Order, needed: u64) -> Result<()> {
        if self.is_new || self.may_grow || self.offset + needed <= self.size() {
            return Ok(());
        }
        let problem = format!(
            "{} has {}, and the volume needs {}",
            order.target.display(),
            human_size(self.size()),
            human_size(needed)
        );
        Err(refusal(problem, "leaving out the size, to use all there is"))
    }

    /// Shows what is about to be overwritten, and gets consent unless it is blank. Scripts may rely on formatting
    /// over unknown bytes, so without a terminal those only cause a warning.
    pub fn confirm(&self, order: &Order, console: &Console) -> Result<()> {
        let Some(disk) = &self.existing else { return Ok(()) };
        console.check_stdout_is_not(disk)?;
        let contents = disk.identify();
        let (is_blank, summary) = (contents.is_none() && disk.looks_blank(), || fat_cli::describe_target(disk));
        let way_back = match () {
            () if order.care.discard => "With --discard, nothing is left to recover.",
            () if disk.device().is_none() || order.care.zero_device => {
                "All of it is erased: not even fatdump recover can bring its files back."
            }
            () => "Until the space is used again, fatdump recover can bring most files back; with --discard, none.",
        };
        if is_blank || order.care.force || order.care.dry_run {
            if disk.device().is_some() || contents.is_some() && order.care.dry_run {
                console.inform(&summary());
            }
            Ok(())
        } else if !console.can_ask() && contents.is_none() {
            console.warn(&format!("{}, which is overwritten", summary()));
            Ok(())
        } else {
            fat_cli::get_consent(summary(), way_back, "Overwrite it", console)
        }
    }
}
