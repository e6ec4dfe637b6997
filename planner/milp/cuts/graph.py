"""Components, minimum cuts and maximum flows in the small, sparse graphs that fractional solutions make.

They run in every round of separation, so they are ours and not networkx's: `benchmarks.graphs` gives the ratio of
speeds. The tests check them against networkx.
"""

import heapq
from collections.abc import Iterable, Set

Graph = dict[int, dict[int, float]]
"""Capacities by tail and head. An undirected edge is listed both ways."""

_TINY = 1e-9


def add_arc(graph: Graph, tail: int, head: int, capacity: float) -> None:
    arcs = graph.setdefault(tail, {})
    arcs[head] = arcs.get(head, 0.0) + capacity
    graph.setdefault(head, {}).setdefault(tail, 0.0)


def undirected(edges: Iterable[tuple[int, int, float]]) -> Graph:
    graph: Graph = {}
    for one, other, capacity in edges:
        for tail, head in ((one, other), (other, one)):
            arcs = graph.setdefault(tail, {})
            arcs[head] = arcs.get(head, 0.0) + capacity
    return graph


def components(graph: Graph) -> list[list[int]]:
    found, seen = [], set[int]()
    for start in graph:
        if start not in seen:
            seen.add(start)
            members = [start]
            for node in members:
                for neighbour in graph[node]:
                    if neighbour not in seen:
                        seen.add(neighbour)
                        members.append(neighbour)
            found.append(members)
    return found


def cut_weight(graph: Graph, members: Set[int]) -> float:
    return sum(capacity for node in members for head, capacity in graph[node].items() if head not in members)


def light_cuts(graph: Graph, limit: float) -> list[list[int]]:
    """Node sets whose cut weighs less than the limit; the minimum cut is among them if it does. Consumes the graph.

    Stoer and Wagner's method, with Padberg and Rinaldi's shrinking between its phases.
    """
    members = {node: [node] for node in graph}
    degree = {node: sum(arcs.values()) for node, arcs in graph.items()}
    found = [[node] for node in graph if degree[node] < limit]

    def merge(kept: int, gone: int) -> None:
        degree[kept] += degree.pop(gone) - 2 * graph[kept].pop(gone, 0.0)
        for neighbour, capacity in graph.pop(gone).items():
            if neighbour != kept:
                del graph[neighbour][gone]
                graph[kept][neighbour] = graph[neighbour][kept] = graph[kept].get(neighbour, 0.0) + capacity
        members[kept] += members.pop(gone)
        if degree[kept] < limit and len(graph) > 1:
            found.append(members[kept].copy())

    waiting = list(graph)
    while len(graph) > 2:
        if not waiting:
            kept, gone = _last_two_by_adjacency(graph)
            merge(kept, gone)
            waiting.append(kept)
        elif (node := waiting.pop()) in graph:
            for neighbour, capacity in graph[node].items():
                if 2 * capacity >= min(degree[node], degree[neighbour]) - _TINY:
                    merge(node, neighbour)
                    waiting.append(node)
                    break
    return found


def _last_two_by_adjacency(graph: Graph) -> tuple[int, int]:
    attachment = dict.fromkeys(graph, 0.0)
    queue = [(0.0, node) for node in sorted(graph)]
    before = last = -1
    while attachment:
        node = heapq.heappop(queue)[1]
        if attachment.pop(node, None) is not None:
            before, last = last, node
            for neighbour, capacity in graph[node].items():
                if neighbour in attachment:
                    attachment[neighbour] += capacity
                    heapq.heappush(queue, (-attachment[neighbour], neighbour))
    return before, last


def cut_below(graph: Graph, supply: dict[int, float], demand: dict[int, float], limit: float) -> list[int] | None:
    """The supply side of a minimum cut, or None if `limit` can flow from the supplying to the demanding nodes.

    Edmonds and Karp's shortest augmenting paths, stopped as soon as the limit is reached.
    """
    supply, demand = supply.copy(), demand.copy()
    sent: dict[tuple[int, int], float] = {}
    while limit > 0:
        reached = [node for node, amount in supply.items() if amount > _TINY]
        came_from = dict.fromkeys(reached, -1)
        for node in reached:
            if demand.get(node, 0.0) > _TINY:
                break
            for neighbour, capacity in graph.get(node, {}).items():
                if neighbour not in came_from and capacity - sent.get((node, neighbour), 0.0) > _TINY:
                    came_from[neighbour] = node
                    reached.append(neighbour)
        else:
            return reached
        path, sink = [], node
        while came_from[node] >= 0:
            path.append((came_from[node], node))
            node = came_from[node]
        amount = min(supply[node], demand[sink], *(graph[a][b] - sent.get((a, b), 0.0) for a, b in path))
        supply[node] -= amount
        demand[sink] -= amount
        limit -= amount
        for a, b in path:
            sent[a, b] = sent.get((a, b), 0.0) + amount
            sent[b, a] = -sent[a, b]
    return None
