// Numbering the ids of an incidence table as they come. An id is any run of bytes.
//
// A large table has far more distinct ids than a cache holds, so nearly every look-up waits for memory. The slots of
// a batch of ids are therefore fetched together, before any is read.

// A slot of a hash table with linear probing. It is vacant if all of it is zero.
struct IdSlot {
    u64 key;     // the id itself, up to eight bytes; or else its hash
    i32 length;  // plus one
    i32 number;
};

DEVICE u64 key_of_id(const u8* id, i64 length, const u8* end) {
    u64 key = letters(id, length, end);
    for (i64 k = 8; k < length; k += 8)
        key = (key ^ key >> 32) * 0x9E3779B97F4A7C15ull ^ letters(id + k, length - k, end);
    return key;
}

DEVICE i64 home_of_key(u64 key, i64 slots) {
    key = (key ^ key >> 32) * 0x9E3779B97F4A7C15ull;
    return (key ^ key >> 29) * 0xBF58476D1CE4E5B9ull >> 32 & (slots - 1);
}

// numbers[k] = the number of the id text[start[k], start[k + 1]). A new id gets the number known[0], which then rises,
// and is appended to known_text and known_start. They and the table have room for `count` more ids.
KERNEL(number_ids)(Team, i64 count, const i64* start, const u8* text, i64 slots, i64* table, i64* known,
                   i64* known_start, u8* known_text, i32* numbers) {
    constexpr i64 AHEAD = 64;
    const u8* end = text + start[count];
    for (i64 first = 0; first < count; first += AHEAD) {
        i64 batch = lesser(AHEAD, count - first), home[AHEAD];
        u64 key[AHEAD];
        for (i64 b = 0; b < batch; b++) {
            key[b] = key_of_id(text + start[first + b], start[first + b + 1] - start[first + b], end);
            home[b] = home_of_key(key[b], slots);
            __builtin_prefetch((IdSlot*)table + home[b]);
        }
        // A long id must be compared with the known one, which most likely is that of its home slot.
        if (start[first + batch] - start[first] > 8 * batch) {
            for (i64 b = 0; b < batch; b++) __builtin_prefetch(known_start + ((IdSlot*)table)[home[b]].number);
            for (i64 b = 0; b < batch; b++)
                __builtin_prefetch(known_text + known_start[((IdSlot*)table)[home[b]].number]);
        }
        for (i64 b = 0; b < batch; b++) {
            const u8* id = text + start[first + b];
            i64 length = start[first + b + 1] - start[first + b];
            for (i64 slot = home[b];; slot = (slot + 1) & (slots - 1)) {
                IdSlot& held = ((IdSlot*)table)[slot];
                if (!held.length) {
                    held = {key[b], i32(length + 1), i32(known[0]++)};
                    __builtin_memcpy(known_text + known_start[held.number], id, length);
                    known_start[held.number + 1] = known_start[held.number] + length;
                } else if (held.key != key[b] || held.length != length + 1 ||
                           (length > 8 && __builtin_memcmp(known_text + known_start[held.number], id, length))) {
                    continue;
                }
                numbers[first + b] = held.number;
                break;
            }
        }
    }
}

// Put the ids of one table into a larger one, which starts as zeros.
KERNEL(rehash_ids)(Team, i64 old_slots, const i64* old_table, i64 slots, i64* table) {
    for (const IdSlot* old = (const IdSlot*)old_table; old < (const IdSlot*)old_table + old_slots; old++) {
        if (!old->length) continue;
        i64 slot = home_of_key(old->key, slots);
        while (((IdSlot*)table)[slot].length) slot = (slot + 1) & (slots - 1);
        ((IdSlot*)table)[slot] = *old;
    }
}
