//! The healthy volumes: filled as cameras, loggers, boot loaders and offices fill them, in every dialect.

use std::sync::Arc;

use fat_core::{
    ContentSource, Edit, ExFatRequest, Fat8Request, FatType, FatxRequest, FormatRequest, MergeOptions, Request,
    Timestamp, Tree,
};
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, RngCore};

use crate::judge::View;
use crate::judge::layout::{Dialect, Layout};
use crate::medium::{Image, Medium};

pub const SYSTEMS: [&str; 6] = ["fat12", "fat16", "fat32", "exfat", "fatx", "fat8"];
pub const FILLINGS: [&str; 6] = ["camera", "equal", "logger", "boot", "office", "full"];

pub struct Volume {
    pub dialect: Dialect,
    pub image: Image,
    /// The volume before its last changes. Stale sectors come from there.
    pub earlier: Option<Image>,
}

/// Makes a volume of one of [`SYSTEMS`] with one of [`FILLINGS`].
pub fn make(system: &str, filling: &str, rng: &mut StdRng) -> Volume {
    let mut writer = Writer::format(system, rng);
    match filling {
        "camera" => writer.fill_as_camera(),
        "equal" => writer.fill_with_equal_sizes(),
        "logger" => writer.fill_as_logger(),
        "boot" => writer.fill_as_boot_partition(),
        "office" => writer.fill_as_office(),
        _ => writer.fill_up(),
    }
    let has_many_files = !matches!(filling, "logger" | "boot");
    let earlier = if has_many_files && writer.rng.random() { Some(writer.replace_some_files()) } else { None };
    if writer.rng.random_ratio(1, 4) {
        writer.fill_slack_with_noise();
    }
    Volume { dialect: writer.dialect, image: Image::new(writer.bytes), earlier }
}

struct Bytes(Vec<u8>);

impl ContentSource for Bytes {
    fn read(&self, _: usize, offset: u64, buffer: &mut [u8]) -> std::io::Result<()> {
        buffer.copy_from_slice(&self.0[offset as usize..][..buffer.len()]);
        Ok(())
    }
}

struct Writer<'a> {
    dialect: Dialect,
    bytes: Vec<u8>,
    cluster_size: usize,
    rng: &'a mut StdRng,
    /// How many changes were made. It dates and numbers the files.
    changes: u32,
    /// Whether all files have one time, as on a device without a clock or in a reproducible image.
    has_one_time: bool,
}

fn fat_request(fat_type: FatType, sectors_per_cluster: u32) -> Request {
    let mut request = FormatRequest::default();
    request.fat_type = Some(fat_type);
    request.sectors_per_cluster = Some(sectors_per_cluster);
    request.permissive = true;
    Request::Fat(request)
}

impl<'a> Writer<'a> {
    fn format(system: &str, rng: &'a mut StdRng) -> Self {
        let sectors = 1 << rng.random_range(0..4);
        let (dialect, request, clusters) = match system {
            "fat12" => (Dialect::Fat, fat_request(FatType::Fat12, sectors), 2000),
            "fat16" => (Dialect::Fat, fat_request(FatType::Fat16, sectors), 4400),
            // Few clusters keep a trial short. Linux reads such a volume as it reads any FAT32.
            "fat32" => (Dialect::Fat, fat_request(FatType::Fat32, sectors), 4400),
            "exfat" => {
                let mut request = ExFatRequest::default();
                request.sectors_per_cluster = Some(sectors);
                (Dialect::ExFat, Request::ExFat(request), 4400)
            }
            "fatx" => {
                let mut request = FatxRequest::default();
                request.sectors_per_cluster = Some(8);
                (Dialect::Fatx, Request::Fatx(request), 16000 / sectors)
            }
            _ => (Dialect::Fat8, Request::Fat8(Fat8Request::named("nec-2d").expect("a known machine")), 0),
        };
        let size = if dialect == Dialect::Fat8 { 320 << 10 } else { (clusters * sectors) as usize * 512 };
        let mut bytes = vec![0; size];
        let tree = Tree::new(Default::default());
        let design = request.design(&tree, size as u64).expect("the volume can be laid out");
        let build = design.place(&tree, &[]).expect("an empty tree fits");
        build.write_tables(&mut bytes, Timestamp::MIN, &()).expect("memory can be written");
        build.write_boot_sector(&mut bytes, 1).expect("memory can be written");
        let cluster_size = design.layout().heap.cluster_size as usize;
        Self { dialect, bytes, cluster_size, has_one_time: rng.random_ratio(1, 4), rng, changes: 0 }
    }

    fn now(&self) -> Timestamp {
        let minutes = if self.has_one_time { 0 } else { self.changes };
        Timestamp::new((2024, 5, 17), ((minutes / 60 % 24) as _, (minutes % 60) as _, 0))
    }

    /// Returns whether the volume had room for the change.
    fn edit(&mut self, change: impl FnOnce(&mut Edit) -> fat_core::Result<()>) -> bool {
        self.changes += 1;
        let mut edit = Edit::open(&self.bytes, Default::default(), self.now().into(), &()).expect("a healthy volume");
        match change(&mut edit).and_then(|()| edit.plan(false)) {
            Ok(plan) => plan.apply(&mut self.bytes, &()).is_ok(),
            Err(_) => false,
        }
    }

    /// Returns the path that the file has, if there was room for it. The 8-bit FAT has only short names in its root.
    fn add(&mut self, folder: &str, name: &str, size: usize) -> Option<String> {
        let is_flat = self.dialect == Dialect::Fat8;
        let folder = if is_flat { "/" } else { folder };
        let name = if is_flat { format!("F{}", self.changes) } else { name.to_owned() };
        let size = if is_flat { size.div_ceil(4) } else { size };
        let contents = Arc::new(Bytes(self.contents(&name, size)));
        let mut tree = Tree::new(Default::default());
        tree.add_file(Tree::ROOT, &name, self.now(), false, size as u64, 0);
        let is_added = self.edit(|edit| {
            edit.make_directory(folder)?;
            edit.merge(folder, &tree, contents, MergeOptions::default(), &()).map(drop)
        });
        is_added.then(|| format!("{folder}/{name}"))
    }

    /// Text for the names that promise it, and else noise as of compressed data.
    fn contents(&mut self, name: &str, size: usize) -> Vec<u8> {
        let mut bytes = Vec::new();
        if name.ends_with(".CSV") || name.ends_with(".txt") {
            while bytes.len() < size {
                bytes.extend(format!("SENSOR{},{}\n", self.rng.random_range(0..99), self.rng.next_u32()).bytes());
            }
        } else {
            bytes.resize(size.max(4), 0);
            self.rng.fill_bytes(&mut bytes);
            if name.ends_with(".JPG") {
                bytes[..4].copy_from_slice(&[0xFF, 0xD8, 0xFF, 0xE1]);
            }
        }
        bytes.truncate(size);
        bytes
    }

    fn size_of_up_to(&mut self, clusters: usize) -> usize {
        self.rng.random_range(1..=clusters * self.cluster_size)
    }

    /// A hundred files in one folder.
    fn fill_as_camera(&mut self) {
        self.add("/MISC", "AUTPRINT.MRK", 63);
        self.add("/", "NOTES.TXT", 900);
        for number in 0..100 {
            let size = self.cluster_size + self.size_of_up_to(6);
            self.add("/DCIM/100CANON", &format!("IMG_{number:04}.JPG"), size);
        }
    }

    /// Clips that are cut by time, or the parts of an archive. Those often end where a cluster does.
    fn fill_with_equal_sizes(&mut self) {
        let whole_clusters = self.rng.random_range(1..8) * self.cluster_size;
        let size = if self.rng.random() { whole_clusters } else { self.size_of_up_to(8) };
        for number in 0..24 {
            self.add(["/FRONT", "/REAR", "/"][number % 3], &format!("CLIP{:04}.MOV", number / 3), size);
        }
    }

    /// Two files, which prove little.
    fn fill_as_logger(&mut self) {
        self.add("/", "CONFIG.TXT", 7);
        let size = self.size_of_up_to(40);
        self.add("/", "LOG.CSV", size);
    }

    /// One file takes half of the volume, so that random bytes often point into it.
    fn fill_as_boot_partition(&mut self) {
        self.add("/", "kernel8.img", self.bytes.len() / 2 - 77);
        self.add("/", "config.txt", 12);
        for number in 0..20 {
            let size = self.size_of_up_to(20);
            self.add("/overlays", &format!("board-{number}-overlay.dtbo"), size);
        }
    }

    fn add_document(&mut self, size: usize) -> Option<String> {
        let folders = ["/Project files", "/Project files/old drafts", "/logs", "/logs/2031/may", "/"];
        let folder = *folders.choose(self.rng).expect("there are folders");
        let extension = if self.rng.random() { "txt" } else { "data" };
        self.add(folder, &format!("report {} of the year.{extension}", self.changes), size)
    }

    fn add_documents(&mut self, count: usize, most_clusters: usize) -> Vec<String> {
        let mut paths = Vec::new();
        for _ in 0..count {
            let size = if self.rng.random_ratio(1, 16) { 0 } else { self.size_of_up_to(most_clusters) };
            paths.extend(self.add_document(size));
        }
        paths
    }

    fn remove_a_third(&mut self, mut paths: Vec<String>) {
        paths.shuffle(self.rng);
        for path in &paths[..paths.len() / 3] {
            self.edit(|edit| edit.remove(path, false));
        }
    }

    /// Adds files that take all the free clusters, and returns their paths.
    fn add_filler(&mut self) -> Vec<String> {
        let mut paths = Vec::new();
        let mut size = self.bytes.len() * if self.dialect == Dialect::Fat8 { 4 } else { 1 };
        while size >= self.cluster_size {
            match self.add("/", &format!("FILL{}.BIN", self.changes), size) {
                Some(path) => paths.push(path),
                None => size /= 2,
            }
        }
        paths
    }

    /// Long names in nested folders, with deleted files, and files in pieces. The free clusters hold old data.
    fn fill_as_office(&mut self) {
        let documents = self.add_documents(45, 6);
        let filler = self.add_filler();
        self.remove_a_third(documents);
        self.add_documents(10, 12);
        for path in filler {
            self.edit(|edit| edit.remove(&path, false));
        }
    }

    /// A volume with hardly a free cluster.
    fn fill_up(&mut self) {
        let documents = self.add_documents(30, 8);
        self.add_filler();
        self.remove_a_third(documents);
        self.add_documents(5, 10);
    }

    /// Deletes some files, and writes others into their clusters. Returns the volume as it was before.
    fn replace_some_files(&mut self) -> Image {
        let earlier = Image::new(self.bytes.clone());
        let view = View::read(self.dialect, &Medium::new(&earlier), |_| true);
        let files: Vec<(&String, u64)> = view.files().map(|(path, file)| (path, file.contents.length())).collect();
        let filler = self.add_filler();
        for (path, _) in files.choose_multiple(self.rng, 3) {
            self.edit(|edit| edit.remove(path, false));
        }
        for (neighbour, size) in files.choose_multiple(self.rng, 4) {
            let (folder, name) = neighbour.rsplit_once('/').expect("a path starts with a slash");
            let folder = if folder.is_empty() { "/" } else { folder };
            let extension = name.rsplit('.').next().unwrap_or_default();
            let size = if self.rng.random() { *size as usize } else { self.size_of_up_to(4) };
            self.add(folder, &format!("NEW{}.{extension}", self.changes), size);
        }
        for path in filler {
            self.edit(|edit| edit.remove(&path, false));
        }
        earlier
    }

    /// Some drivers leave old memory after the end of a file.
    fn fill_slack_with_noise(&mut self) {
        let image = Image::new(self.bytes.clone());
        let medium = Medium::new(&image);
        let layout = Layout::read(self.dialect, &medium).expect("a healthy volume");
        for (_, file) in View::read(self.dialect, &medium, |_| true).files() {
            if let Some((data, &last)) = file.contents.ranges.last().zip(file.clusters.last()) {
                self.rng.fill_bytes(&mut self.bytes[data.end as usize..layout.bytes_of(last).end as usize]);
            }
        }
    }
}
