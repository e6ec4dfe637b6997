"""Between laps a robot has ended its route, and yet is to move again."""

from station.fleet.operator_commands import Order, Pending
from tests.sim.plans import make_plan
from tests.station.fleet.harness import Fleet

UNEVEN = make_plan({"a": [(0, 0), (0.3, 0)], "b": [(0, 3), (1.5, 3)]}, speed_mps=0.5)


def run_until_done(fleet, name):
    while fleet.run(0.05).describe(name)[0] != "done":
        assert fleet.now_s < 60
    return fleet


def with_a_home_first():
    return run_until_done(Fleet(UNEVEN, repeat=2), "a")


def test_a_robot_that_is_home_already_stays_there_when_all_are_called_home():
    fleet = with_a_home_first()
    assert fleet.order("home").confirmed == ("a", "b")
    driven = len(fleet.rovers["a"].commands)
    assert fleet.run(60).finished
    assert set(fleet.rovers["a"].commands[driven:]) == {(0, 0)}


def test_a_robot_that_is_home_takes_orders_for_the_next_lap():
    fleet = with_a_home_first()
    assert [fleet.order(action, "a").confirmed for action in ("pause", "resume", "home")] == [("a",)] * 3
    assert fleet.run(60).finished
    assert [len(robot.persisted.visited) for robot in fleet.dispatcher.robots.values()] == [1, 2]


def test_a_lap_waits_for_a_parked_robot_through_an_outage_and_a_restart():
    fleet = with_a_home_first()
    fleet.delays = lambda name: [] if name == "a" else [1]
    run_until_done(fleet, "b").run(3)
    fleet.delays = lambda name: []
    fleet.run(0.2)
    fleet.restart_station()
    fleet.run(1)
    fleet.delays = lambda name: [1]
    assert fleet.run(60).completed


def test_a_patrol_goes_on_without_a_parked_robot_that_stays_silent():
    fleet = with_a_home_first()
    del fleet.rovers["a"]
    assert fleet.run(150).finished
    assert [len(robot.persisted.visited) for robot in fleet.dispatcher.robots.values()] == [1, 2]


def test_an_order_to_go_is_not_confirmed_for_a_robot_that_cannot():
    fleet = with_a_home_first()
    fleet.order("cancel", "b")
    assert "b" not in fleet.order("home").confirmed


def test_new_routes_are_not_planned_while_a_stop_waits_to_go_out():
    dispatcher = Fleet(UNEVEN, wait=True).run(1)
    Pending(dispatcher, Order("give-up", "a"), 1)
    assignment = dispatcher.assignment
    dispatcher.step(1.05, [], is_urgent=lambda: True)
    assert dispatcher.assignment is assignment
    dispatcher.step(1.1, [])
    assert dispatcher.assignment is not assignment
