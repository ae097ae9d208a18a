// The kernels, compiled for the instruction set INSTRUCTIONS. Everything lives in that namespace and
// nothing from the standard library is instantiated, so the linker cannot mix the builds up.

#include <cstddef>
#include <utility>

#include "registry.h"

namespace INSTRUCTIONS {

#include "../cuda_kernels/types.cuh"
#include "../cuda_kernels/cpu/team.h"

#include "../cuda_kernels/arithmetic.cuh"
#include "../cuda_kernels/segments.cuh"
#include "../cuda_kernels/cpu/column_sums.h"
#include "../cuda_kernels/steering.cuh"
#include "../cuda_kernels/entries.cuh"

#include "../cuda_kernels/rows.cu"
#include "../cuda_kernels/shuffle.cu"
#include "../cuda_kernels/cpu/transpose.h"
#include "../cuda_kernels/columns.cu"
#include "../cuda_kernels/union_find.cu"
#include "../cuda_kernels/potential.cu"
#include "../cuda_kernels/batches.cu"
#include "../cuda_kernels/rounds.cu"
#include "../cuda_kernels/overlaps.cu"
#include "../cuda_kernels/matching.cu"
#include "../cuda_kernels/differencing.cu"
#include "../cuda_kernels/list_merging.cu"
#include "../cuda_kernels/flips.cu"
#include "../cuda_kernels/walk.cu"
#include "../cuda_kernels/products.cu"
#include "../cuda_kernels/parts.cu"
#include "../cuda_kernels/cpu/rises.h"
#include "../cuda_kernels/moves.cu"
#include "../cuda_kernels/exchanges.cu"
#include "../cuda_kernels/longest_first.cu"
#include "../cuda_kernels/row_weighting.cu"

#include "fans.h"
#include "kempe.h"
#include "text.h"
// It uses the helpers of text.h.
#include "ids.h"

template <class T> constexpr char letter = 0;
template <> constexpr char letter<i8> = 'b';
template <> constexpr char letter<u8> = 'B';
template <> constexpr char letter<u16> = 'H';
template <> constexpr char letter<i32> = 'i';
template <> constexpr char letter<u32> = 'I';
template <> constexpr char letter<i64> = 'q';
template <> constexpr char letter<f32> = 'f';
template <> constexpr char letter<f64> = 'd';

template <class T> struct Parameter {
    static constexpr char access = 'v', type = letter<T>;
    static T from(Word word) { return type == 'q' ? T(word.integer) : T(word.real); }
};
template <class T> struct Parameter<T*> {
    static constexpr char access = 'w', type = letter<T>;
    static T* from(Word word) { return static_cast<T*>(word.pointer); }
};
template <class T> struct Parameter<const T*> : Parameter<T*> {
    static constexpr char access = 'r';
};

template <auto kernel> struct Entry;
template <class... T, void (*kernel)(Team, T...)> struct Entry<kernel> {
    template <std::size_t... k>
    static void unpack(Team team, const Word* arguments, std::index_sequence<k...>) {
        kernel(team, Parameter<T>::from(arguments[k])...);
    }
    static void run(i64 task, i64 tasks, const Word* arguments) {
        unpack({task, tasks}, arguments, std::index_sequence_for<T...>{});
    }
    static constexpr char parameters[sizeof...(T) + 1][2] = {{Parameter<T>::access, Parameter<T>::type}...};
};

#define ENTRY(name) {#name, Entry<name>::parameters[0], Entry<name>::run}

const Kernel* kernels() {
    static const Kernel table[] = {
        ENTRY(scan_rows),        ENTRY(measure_rows),    ENTRY(sum_entries),
        ENTRY(sum_signs),        ENTRY(sum_parts),       ENTRY(unite_columns),
        ENTRY(find_roots),       ENTRY(insert_edges),    ENTRY(uncolor_edges),
        ENTRY(fit_edges),        ENTRY(transfer_edges),  ENTRY(count_integers),
        ENTRY(scan_integers),    ENTRY(scan_names),      ENTRY(sort_rows),
        ENTRY(shuffle_columns),  ENTRY(unshuffle_signs), ENTRY(count_buckets),
        ENTRY(fill_buckets),     ENTRY(sort_buckets),    ENTRY(take_columns),
        ENTRY(bucket_entries),   ENTRY(add_columns),     ENTRY(add_rows),
        ENTRY(move_columns),     ENTRY(reweigh),         ENTRY(sum_gradients),
        ENTRY(choose_signs),     ENTRY(sign_in_turn),    ENTRY(compare_signs),
        ENTRY(sign_column),      ENTRY(merge_parts),     ENTRY(emit_parts),
        ENTRY(measure_columns),  ENTRY(hash_columns),    ENTRY(form_keys),
        ENTRY(multiply_columns), ENTRY(join_largest),    ENTRY(weigh_pairs),
        ENTRY(rank_pairs),       ENTRY(bid_for_pairs),   ENTRY(accept_pairs),
        ENTRY(find_worst),       ENTRY(raise_weights),   ENTRY(set_costs),
        ENTRY(score_flips),      ENTRY(claim_rows),      ENTRY(rescore_flips),
        ENTRY(apply_flips),      ENTRY(commit_flips),    ENTRY(snap_fractions),
        ENTRY(load_rows),        ENTRY(move_fractions),  ENTRY(find_quantum),
        ENTRY(add_products),     ENTRY(add_to_parts),    ENTRY(measure_parts),
        ENTRY(summarize_cells),  ENTRY(empty_parts),     ENTRY(commit_moves),
        ENTRY(propose_moves),    ENTRY(claim_cells),     ENTRY(rescore_moves),
        ENTRY(apply_moves),      ENTRY(load_candidates), ENTRY(exchange_columns),
        ENTRY(update_room),      ENTRY(place_loads),     ENTRY(weight_rows),
        ENTRY(number_ids),       ENTRY(rehash_ids),      ENTRY(find_overlaps),
        ENTRY(weigh_overlaps),   ENTRY(slope_overlaps),  ENTRY(place_points),
        ENTRY(find_nearest),     ENTRY(add_pairs),       {},
    };
    return table;
}

}  // namespace INSTRUCTIONS
