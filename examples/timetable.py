"""Fit a school's lessons into the fewest periods, so that no teacher or class is in two places at once."""

import gpudisc

HOURS = {
    "maths": {"7a": 3, "7b": 3, "8a": 2, "8b": 2},
    "English": {"7a": 2, "7b": 2, "8a": 3, "8b": 3},
    "science": {"7a": 2, "7b": 2, "8a": 3, "8b": 2},
    "art": {"7a": 2, "7b": 1, "8a": 1, "8b": 1},
    "sport": {"7a": 1, "7b": 2, "8a": 1, "8b": 1},
}
# Each subject has one teacher, and each lesson is an edge between a teacher and a class.
lessons = [
    (subject, form) for subject in HOURS for form, hours in HOURS[subject].items() for _ in range(hours)
]
result = gpudisc.color_edges(lessons)
timetable = {(period, form): subject for (subject, form), period in zip(lessons, result.colors, strict=True)}

forms = sorted({form for _, form in lessons})
print("period", *(f"{form:8}" for form in forms))
for period in range(result.num_colors):
    print(f"{period + 1:6}", *(f"{timetable.get((period, form), '-'):8}" for form in forms))
print(
    f"\n{len(lessons)} lessons in {result.num_colors} periods; none can do with under {result.lower_bound}."
)
