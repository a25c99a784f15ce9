"""A stock FastAPI API on SQLite. Its description is at /openapi.json."""

import sqlite3
from typing import Any, Literal

import staff
import uvicorn
from fastapi import FastAPI, HTTPException
from pydantic import BaseModel

ARGUMENTS = staff.arguments()

# Every handler is a coroutine, so only the event loop's thread uses it.
database = sqlite3.connect(ARGUMENTS.database, isolation_level=None)
database.row_factory = sqlite3.Row
app = FastAPI(title="Staff")


class EmployeeCreate(BaseModel):
    tenant: str
    login: str
    name: str
    email: str
    salary: int
    manager_id: int | None = None


class EmployeeUpdate(BaseModel):
    tenant: str | None = None
    login: str | None = None
    name: str | None = None
    email: str | None = None
    salary: int | None = None
    manager_id: int | None = None


class Employee(EmployeeCreate):
    id: int
    manager: "Employee | None" = None


class EmployeePage(BaseModel):
    items: list[Employee]
    total: int
    skip: int
    limit: int


def find(employee_id: int, with_manager: bool = True) -> Employee:
    row = database.execute("select * from employee where id = ?", [employee_id]).fetchone()
    if row is None:
        raise HTTPException(404, "Employee not found")
    manager = find(row["manager_id"], with_manager=False) if with_manager and row["manager_id"] else None
    return Employee(**row, manager=manager)


def change(employee_id: int, values: dict[str, Any]) -> Employee:
    find(employee_id)
    for column, value in values.items():
        database.execute(f"update employee set {column} = ? where id = ?", [value, employee_id])
    return find(employee_id)


@app.get("/employees/")
async def list_employees(
    tenant: str | None = None,
    name: str | None = None,
    min_salary: int = 0,
    q: str = "",
    sort: Literal["id", "name", "-name", "salary", "-salary"] = "id",
    skip: int = 0,
    limit: int = staff.PAGE_SIZE,
) -> EmployeePage:
    where = "tenant = coalesce(?, tenant) and name = coalesce(?, name) and salary >= ? and instr(login || email, ?)"
    order = f"{sort[1:]} desc" if sort.startswith("-") else sort
    query = f"select id from employee where {where} order by {order}"
    found = database.execute(query, [tenant, name, min_salary, q]).fetchall()
    items = [find(row["id"]) for row in found[skip : skip + limit]]
    return EmployeePage(items=items, total=len(found), skip=skip, limit=limit)


@app.post("/employees/", status_code=201)
async def create_employee(employee: EmployeeCreate) -> Employee:
    statement = "insert into employee values (null, :tenant, :login, :name, :email, :salary, :manager_id)"
    return find(database.execute(statement, employee.model_dump()).lastrowid or 0)


@app.get("/employees/{employee_id}")
async def read_employee(employee_id: int) -> Employee:
    return find(employee_id)


@app.put("/employees/{employee_id}")
async def replace_employee(employee_id: int, employee: EmployeeCreate) -> Employee:
    return change(employee_id, employee.model_dump())


@app.patch("/employees/{employee_id}")
async def update_employee(employee_id: int, employee: EmployeeUpdate) -> Employee:
    return change(employee_id, employee.model_dump(exclude_unset=True))


@app.delete("/employees/{employee_id}", status_code=204)
async def delete_employee(employee_id: int) -> None:
    find(employee_id)
    database.execute("update employee set manager_id = null where manager_id = ?", [employee_id])
    database.execute("delete from employee where id = ?", [employee_id])


@app.get("/employees/{employee_id}/reports")
async def list_reports(employee_id: int) -> list[Employee]:
    rows = database.execute("select id from employee where manager_id = ?", [employee_id]).fetchall()
    return [find(row["id"]) for row in rows]


@app.get("/health")
async def health() -> dict[str, bool]:
    return {"ok": True}


if __name__ == "__main__":
    database.execute(f"create table employee (id integer primary key, {', '.join(staff.COLUMNS[1:])})")
    database.executemany("insert into employee values (?, ?, ?, ?, ?, ?, ?)", staff.ROWS)
    uvicorn.run(app, host="127.0.0.1", port=ARGUMENTS.port)
