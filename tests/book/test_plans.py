"""Each plan for a course teaches a chapter only after those that it needs."""

import ast
import re

import pytest

from project import CHAPTERS, ROOT, read

TEXT = (ROOT / "book/instructors.md").read_text(encoding="utf-8").split("## Setting up")[0]
INTRODUCTION, *SECTIONS = TEXT.split("\n### ")
PLANS = {section.split("\n")[0]: section for section in SECTIONS}
# What the two-day course asks its audience to know already.
KNOWN = {"Two days": [1, 5, 6]}


def numbers(text):
    return [int(number) for number in re.findall(r"(?<![\d.])\d+(?![\d.]\d)", text)]


NEEDS = {
    int(chapter): numbers(needs)
    for chapter, needs in re.findall(r"\| (\d+) [A-Z][^|]+\|([ \d,]*)(?=\|)", INTRODUCTION)
}


def faults(plan, known=()):
    taught = list(known)
    for _, chapters, work in re.findall(r"(?m)^\|(.*\d.*?)\|(.*?)\|(.*?)\|$", plan):
        for chapter in numbers(chapters):
            yield from (f"{chapter} before {n}" for n in NEEDS[chapter] if n not in taught)
            taught.append(chapter)
        set_work = re.findall(r"(?:chapter|Exercise) (\d+)", work)
        yield from (f"work on {n}" for n in set_work if int(n) not in taught)


@pytest.mark.parametrize("name", PLANS)
def test_a_plan_keeps_to_what_its_chapters_need(name):
    assert len(re.findall(r"(?m)^\| (Day )?\d", PLANS[name])) >= 6
    assert list(faults(PLANS[name], KNOWN.get(name, ()))) == []


def test_a_gap_in_a_plan_is_noticed():
    assert {"Econometrics", "Statistics", "Engineering"} <= set(PLANS)
    assert list(faults(PLANS["Engineering"].replace("| 5, 24 |", "| 24 |"))) == [
        "24 before 5",
        "6 before 5",
    ]


def all_needs(chapter):
    return {n for need in NEEDS[chapter] for n in (need, *all_needs(need))}


@pytest.mark.parametrize("path", CHAPTERS[21:27], ids=lambda path: path.stem)
def test_an_elective_asks_for_what_the_table_says(path):
    text = "\n".join(cell.source for cell in read(path).cells)
    sentence = re.sub(r"\(\d.*?\)", "", text.split("**You need**")[1]).split(".")[0]
    chapter = int(path.name[:2])
    assert set(NEEDS[chapter]) <= set(numbers(sentence)) <= all_needs(chapter)


def test_the_front_pages_map_has_the_same_arrows():
    (cell,) = (cell for cell in read(ROOT / "book/index.ipynb").cells if "MAP = " in cell.source)
    places = ast.literal_eval(ast.parse(cell.source).body[0].value)
    assert {chapter: needs for chapter, (_, _, needs) in places.items()} == NEEDS
