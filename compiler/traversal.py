"""Walks over graphs. None recurses, so a chain of formulas can be of any length."""

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T", bound=Hashable)
Edges = Callable[[T], Iterable[T]]


def post_order(roots: Iterable[T], edges: Edges[T]) -> list[T]:
    """Everything that the roots reach, each after what it points to unless they share a cycle."""
    seen: set[T] = set()
    ordered: list[T] = []
    path: list[T] = []
    waiting = [iter(roots)]
    while waiting:
        for node in waiting[-1]:
            if node not in seen:
                seen.add(node)
                path.append(node)
                waiting.append(iter(edges(node)))
                break
        else:
            waiting.pop()
            if path:
                ordered.append(path.pop())
    return ordered


def reversed_edges(nodes: Iterable[T], edges: Edges[T]) -> defaultdict[T, list[T]]:
    users: defaultdict[T, list[T]] = defaultdict(list)
    for node in nodes:
        for used in edges(node):
            users[used].append(node)
    return users


def components(roots: Iterable[T], edges: Edges[T]) -> list[list[T]]:
    """Strongly connected components, each after those that it points to (Kosaraju's method)."""
    nodes = post_order(roots, edges)
    users = reversed_edges(nodes, edges)
    placed: set[T] = set()

    def unplaced_users(node: T) -> Iterator[T]:
        return (user for user in users[node] if user not in placed)

    found = []
    for node in reversed(nodes):
        if node not in placed:
            # Nearly every node is in no cycle, and needs no walk to show it.
            found.append([node] if placed.issuperset(users[node]) else post_order([node], unplaced_users))
            placed.update(found[-1])
    return found[::-1]


def shortest_path(start: T, goal: T, edges: Edges[T]) -> list[T]:
    """The nodes after the start, up to and including the goal, which must be within reach."""
    came_from: dict[T, T] = {}
    waiting = deque([start])
    while goal not in came_from:
        for following in edges(node := waiting.popleft()):
            if following not in came_from:
                came_from[following] = node
                waiting.append(following)
    path = [goal]
    while came_from[path[-1]] != start:
        path.append(came_from[path[-1]])
    return path[::-1]
