"""Checks on SQL that comes from a user or from someone else's recipe, made on its parse tree."""

import json
from collections.abc import Iterator
from typing import Any

import duckdb

from qstore.errors import InputError

TABLE_FUNCTIONS = {"range", "generate_series", "unnest", "repeat", "json_each", "json_tree", "pragma_table_info"}
TABLE_FUNCTIONS |= {"duckdb_tables", "duckdb_views", "duckdb_columns", "duckdb_functions", "duckdb_keywords"}
READING_NODES = {"SELECT_NODE", "SET_OPERATION_NODE", "CTE_NODE", "RECURSIVE_CTE_NODE"}
"""A WITH clause can also hold COPY, INSERT and the like."""
UNREPEATABLE = {"random", "setseed", "uuid", "uuidv4", "uuidv7", "gen_random_uuid", "nextval", "now", "today"}
UNREPEATABLE |= {"current_date", "current_time", "current_timestamp", "get_current_timestamp", "get_current_time"}
UNREPEATABLE |= {"transaction_timestamp", "localtime", "localtimestamp", "current_localtime", "current_localtimestamp"}
UNREPEATABLE |= {"ago", "current_setting", "pg_postmaster_start_time", "pg_conf_load_time"}


def check_query(connection: duckdb.DuckDBPyConnection, query: str) -> None:
    """One SELECT, which calls no table function that could read a file or change a setting."""
    _parse(connection, query, "the query")


def condition_columns(connection: duckdb.DuckDBPyConnection, condition: str, what: str) -> set[str]:
    """The columns that a condition reads outside its subqueries, once it is shown to be one repeatable expression."""
    tree = _parse(connection, f"select (\n{condition}\n) is true, 0", what)
    # Text that closes the bracket early cannot also stand unbracketed, and text that adds a clause cannot stand in it.
    _parse(connection, f"select case when\n{condition}\nthen 1 end", what)
    for node in _walk(tree):
        name = node.get("function_name") or (node.get("column_names") or [""])[-1]
        if str(name).lower() in UNREPEATABLE or node.get("sample"):
            raise InputError(
                f"{what} uses {name or 'sampling'}, so it would not give the same rows again. Write the value out."
            )
    nodes = list(_walk(tree, skip="subquery"))
    local = {name for node in nodes if node.get("class") == "LAMBDA" for name in _columns(_walk(node["lhs"]))}
    return _columns(iter(nodes)) - local


def first_line(error: Exception) -> str:
    """DuckDB's message without its excerpt of the SQL."""
    message = str(error).split("\n\nLINE ")[0].split("\nLINE ")[0]
    return " ".join(message.split(" Error: ", 1)[-1].split())[:400]


def _columns(nodes: Iterator[dict[str, Any]]) -> set[str]:
    return {node["column_names"][-1].lower() for node in nodes if node.get("class") == "COLUMN_REF"}


def _parse(connection: duckdb.DuckDBPyConnection, sql: str, what: str) -> Any:
    try:
        tree = json.loads(connection.execute("select json_serialize_sql(?::varchar)", [sql]).fetchall()[0][0])
    except (duckdb.Error, RecursionError, UnicodeError) as error:
        raise InputError(f"{what} is not valid SQL: {first_line(error)}") from None
    if tree["error"] and tree.get("error_type") == "parser":
        raise InputError(f"{what} is not valid SQL: {first_line(Exception(tree['error_message']))}")
    nodes = list(_walk(tree))
    kinds = {kind for node in nodes if isinstance(kind := node.get("type"), str) and kind.endswith("_NODE")}
    if tree["error"] or len(tree["statements"]) != 1 or kinds - READING_NODES:
        raise InputError(f"{what} must be one SELECT: SQL cannot change the store. Use ingest and retract for that.")
    for node in nodes:
        if node.get("type") == "TABLE_FUNCTION":
            name = str(node["function"].get("function_name")).lower()
            if name not in TABLE_FUNCTIONS:
                raise InputError(f"{what} calls {name}, but SQL can read only the store's own tables")
    return tree


def _walk(tree: Any, skip: str = "") -> Iterator[dict[str, Any]]:
    stack = [tree]
    while stack:
        node = stack.pop()
        if isinstance(node, dict):
            yield node
            stack.extend(value for key, value in node.items() if key != skip)
        elif isinstance(node, list):
            stack.extend(node)
