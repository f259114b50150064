"""Greedy elimination on a quotient graph, with the approximate degrees of Amestoy, Davis and Duff.

A node is first a *variable*. Once eliminated it is an *element*: the clique of its neighbours. A
variable lists its elements and then the variables beside it, and an element lists its variables.
Variables with equal lists merge into one of greater weight.
"""

import math
from typing import Any

import numpy as np

from ..._runtime.jit import compiled, subroutine
from ..._typing import Array

NODE = np.dtype(
    [
        ("start", np.int64),  # Where its list begins.
        ("stamp", np.int64),  # Zero for an absorbed element. See `_measure_elements`.
        ("length", np.int32),
        ("elements", np.int32),  # How much of the list is elements.
        ("weight", np.int32),  # Zero unless it is a variable; negated inside the newest element.
        ("degree", np.int32),  # The weight of a variable's neighbours, or of an element.
        ("bucket", np.int32),  # Its score in the queue, or the hash of its list.
        ("next", np.int32),  # Its neighbours in that bucket.
        ("previous", np.int32),
        ("ring", np.int32),  # The next of the variables that have merged with it.
    ]
)


@compiled
def eliminate(nodes: Array, lists: Array, free: int, order: Array, done: int) -> int:
    """Continue `order` from `done` until it is full or `lists` is, and return how far it got.

    `lists` is unused from `free` on.
    """
    n = len(nodes)
    queue, hashes = np.full(n + 1, -1, np.int32), np.full(n + 1, -1, np.int32)
    for i in range(n):
        nodes[i].stamp = min(nodes[i].stamp, 1)
        if nodes[i].weight > 0:
            _push(nodes, queue, i)
    least = 0
    clock: Any = np.intp(2)  # A literal would have the subroutines compiled twice.
    while done < len(order) and free + n <= len(lists):
        while queue[least] < 0:
            least += 1
        pivot = np.int64(queue[least])
        _remove(nodes, queue, pivot)
        element = nodes[pivot]
        end = _form_element(nodes, lists, queue, pivot, free)
        _measure_elements(nodes, lists, free, end, clock)
        _prune(nodes, lists, hashes, pivot, free, end, clock)
        clock = _merge_twins(nodes, lists, hashes, free, end, clock + n + 1)

        member: Any = pivot
        while True:
            order[done] = member
            member = np.int64(nodes[member].ring)
            done += 1
            if member == pivot:
                break

        element.start = free
        for k in range(free, end):
            i = int(np.int64(lists[k]))
            node = nodes[i]
            if node.weight < 0:
                node.weight = -node.weight
                clique = element.degree - node.weight
                node.degree = min(node.degree + clique, len(order) - done - node.weight)
                # The mean fill of Rothberg and Eisenstat. Its root is at most the degree.
                fill = max(node.degree - clique, 0) * (node.degree + clique) / node.weight
                node.bucket = int(math.sqrt(fill))
                least = min(least, node.bucket)
                _push(nodes, queue, i)
                lists[free] = i
                free += 1
        element.length = free - element.start
    return done


@subroutine
def _form_element(nodes: Array, lists: Array, queue: Array, pivot: int, end: int) -> int:
    """List the neighbours of `pivot` from `end` on, absorb its elements, and return the new end."""
    element = nodes[pivot]
    element.weight = element.degree = 0
    for place in range(element.elements + 1):
        if place < element.elements:
            old = nodes[lists[element.start + place]]
            first, last = old.start, old.start + old.length
            old.stamp = old.length = 0
        else:
            first, last = element.start + place, element.start + element.length
        for k in range(first, last):
            i = np.int64(lists[k])
            if nodes[i].weight > 0:
                _remove(nodes, queue, i)
                element.degree += nodes[i].weight
                nodes[i].weight = -nodes[i].weight
                lists[end] = i
                end += 1
    return end


@subroutine
def _measure_elements(nodes: Array, lists: Array, first: int, last: int, clock: int) -> None:
    """Stamp each element that meets the new one with `clock` plus its weight outside it."""
    for k in range(first, last):
        node = nodes[lists[k]]
        for place in range(node.start, node.start + node.elements):
            other = nodes[lists[place]]
            if other.stamp >= clock:
                other.stamp += node.weight
            elif other.stamp:
                other.stamp = clock + other.degree + node.weight


@subroutine
def _prune(
    nodes: Array, lists: Array, hashes: Array, pivot: int, first: int, last: int, clock: int
) -> None:
    """Drop from its variables' lists what the new element covers, and weigh and hash the rest."""
    for k in range(first, last):
        i = np.int64(lists[k])
        node = nodes[i]
        end, outside, total = node.start, 0, 0
        for place in range(node.start, node.start + node.elements):
            other = nodes[lists[place]]
            if other.stamp > clock:
                outside += other.stamp - clock
                total += lists[place]
                lists[end] = lists[place]
                end += 1
            else:
                other.stamp = other.length = 0
        middle = end
        for place in range(node.start + node.elements, node.start + node.length):
            if nodes[lists[place]].weight > 0:
                outside += nodes[lists[place]].weight
                total += lists[place]
                lists[end] = lists[place]
                end += 1
        if outside == 0:  # It causes no fill, so it goes with the pivot.
            nodes[pivot].degree += node.weight
            _merge(nodes[pivot], node)
            continue
        lists[end] = lists[middle]
        lists[middle] = pivot
        node.elements, node.length = middle + 1 - node.start, end + 1 - node.start
        node.degree = min(node.degree, outside)
        node.bucket = total % len(hashes)
        node.next, hashes[node.bucket] = hashes[node.bucket], i


@subroutine
def _merge_twins(
    nodes: Array, lists: Array, hashes: Array, first: int, last: int, clock: int
) -> int:
    """Merge the variables of the new element whose lists are equal, and return a later `clock`."""
    for k in range(first, last):
        bucket = nodes[lists[k]].bucket
        i, hashes[bucket] = hashes[bucket], -1
        while i >= 0 and nodes[i].next >= 0:
            node = nodes[i]
            i = j = node.next
            if node.weight == 0:
                continue
            for place in range(node.start, node.start + node.length):
                nodes[lists[place]].stamp = clock
            while j >= 0:
                twin = nodes[j]
                j = twin.next
                if twin.length == node.length:
                    place, end = twin.start, twin.start + twin.length
                    while place < end and nodes[lists[place]].stamp == clock:
                        place += 1
                    if place == end:
                        node.weight += twin.weight
                        _merge(node, twin)
            clock += 1
    return clock


@subroutine
def _merge(node: Any, other: Any) -> None:
    node.ring, other.ring = other.ring, node.ring
    other.weight = other.length = 0


@subroutine
def _push(nodes: Array, queue: Array, i: int) -> None:
    node = nodes[i]
    node.previous, node.next = -1, queue[node.bucket]
    if node.next >= 0:
        nodes[node.next].previous = i
    queue[node.bucket] = i


@subroutine
def _remove(nodes: Array, queue: Array, i: int) -> None:
    node = nodes[i]
    if node.next >= 0:
        nodes[node.next].previous = node.previous
    if node.previous >= 0:
        nodes[node.previous].next = node.next
    else:
        queue[node.bucket] = node.next
