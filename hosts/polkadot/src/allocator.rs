//! The legacy freeing-bump allocator. This is public for the benchmarks, and promises nothing.
//!
//! Each block follows an 8-byte header in the guest's memory: its class with bit 32 set, or else the next free header.

#![allow(missing_docs)]

const PAGE_BYTES: u64 = 65_536;
const HEADER_BYTES: u32 = 8;
const CLASSES: usize = 23;
const MAX_REQUEST_BYTES: u32 = 32 << 20;
const IN_USE: u64 = 1 << 32;
const END_OF_LIST: u32 = u32::MAX;

/// Any failure ends the call, so none has to be remembered.
pub type Failure = &'static str;
const OUTSIDE: Failure = "the allocator met a block outside the memory";

pub trait Heap {
    fn bytes(&self) -> &[u8];
    fn set_header(&mut self, address: u32, header: u64) -> Option<()>;
}

impl Heap for tierce::MemoryView<'_> {
    #[inline]
    fn bytes(&self) -> &[u8] {
        self.as_bytes()
    }

    #[inline]
    fn set_header(&mut self, address: u32, header: u64) -> Option<()> {
        self.write(address, &header.to_le_bytes()).ok()
    }
}

pub enum Allocated {
    At(u32),
    /// Grow the memory by this many pages, and ask again.
    AfterGrowing(u32),
}

pub struct Allocator {
    bump: u64,
    free_lists: [u32; CLASSES],
    live_bytes: u64,
    max_pages: u32,
}

#[inline]
fn header_at(heap: &impl Heap, address: u32) -> Result<u64, Failure> {
    heap.bytes()
        .get(address as usize..)
        .and_then(<[u8]>::first_chunk)
        .map(|bytes| u64::from_le_bytes(*bytes))
        .ok_or(OUTSIDE)
}

#[inline]
fn block_bytes(class: usize) -> u64 {
    (8 << class) + u64::from(HEADER_BYTES)
}

impl Allocator {
    pub fn new(heap_base: u32, max_pages: u32) -> Allocator {
        Allocator {
            bump: u64::from(heap_base).next_multiple_of(8),
            free_lists: [END_OF_LIST; CLASSES],
            live_bytes: 0,
            max_pages,
        }
    }

    #[inline]
    pub fn allocate(&mut self, heap: &mut impl Heap, size: u32) -> Result<Allocated, Failure> {
        if size > MAX_REQUEST_BYTES {
            return Err("the allocator was asked for more than 32 MiB");
        }
        let class = (size.max(8).next_power_of_two().ilog2() - 3) as usize;
        let (block, memory_bytes) = (block_bytes(class), heap.bytes().len() as u64);
        let header = match self.free_lists[class] {
            END_OF_LIST if self.bump + block > memory_bytes => {
                return self.pages_to_add(self.bump + block, memory_bytes);
            }
            END_OF_LIST => {
                self.bump += block;
                (self.bump - block) as u32
            }
            free if u64::from(free) + block > memory_bytes => return Err(OUTSIDE),
            free => {
                let next = Some(header_at(heap, free)?).filter(|header| header & IN_USE == 0);
                self.free_lists[class] = next.ok_or("the allocator's free list has a block that is in use")? as u32;
                free
            }
        };
        heap.set_header(header, IN_USE | class as u64).ok_or(OUTSIDE)?;
        self.live_bytes += block;
        Ok(Allocated::At(header + HEADER_BYTES))
    }

    #[inline]
    pub fn free(&mut self, heap: &mut impl Heap, pointer: u32) -> Result<(), Failure> {
        let address = pointer.checked_sub(HEADER_BYTES).ok_or(OUTSIDE)?;
        let header = header_at(heap, address)?;
        let class = Some(header as u32 as usize).filter(|class| header & IN_USE != 0 && *class < CLASSES);
        let class = class.ok_or("the allocator was asked to free a block that is not in use")?;
        self.live_bytes =
            self.live_bytes.checked_sub(block_bytes(class)).ok_or("the allocator freed more than it gave")?;
        heap.set_header(address, std::mem::replace(&mut self.free_lists[class], address).into()).ok_or(OUTSIDE)
    }

    #[cold]
    fn pages_to_add(&self, end: u64, memory_bytes: u64) -> Result<Allocated, Failure> {
        let (needed, pages, most) = (end.div_ceil(PAGE_BYTES), memory_bytes / PAGE_BYTES, u64::from(self.max_pages));
        if needed > most {
            return Err("the allocator ran out of space");
        }
        Ok(Allocated::AfterGrowing((needed.max(most.min(2 * pages)) - pages) as u32))
    }
}
