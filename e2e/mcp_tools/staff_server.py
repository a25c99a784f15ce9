"""A staff directory's tools on the official MCP server. Each has an output schema, and none checks its caller."""

from typing import Any

from frameworks import staff
from mcp.server.mcpserver import MCPServer
from pydantic import BaseModel, Field
from shop_server import Shop


class Employee(BaseModel):
    id: int
    tenant: str
    login: str
    email: str = Field(pattern=r"^[a-z]+@")
    salary: int


class Found(BaseModel):
    items: list[Employee]
    total: int


EMPLOYEES = [Employee.model_validate(dict(zip(staff.COLUMNS, row, strict=True))) for row in staff.ROWS]


class Staff(Shop):
    def _tools(self) -> MCPServer[Any]:
        server: MCPServer[Any] = MCPServer("staff", log_level="CRITICAL")

        @server.tool()
        def search_employees(tenant: str | None = None, min_salary: int = 0, limit: int = 2) -> Found:
            self.calls.append(f"search_employees {tenant}")
            rows = [row for row in EMPLOYEES if tenant in (None, row.tenant) and row.salary >= min_salary]
            return Found(items=rows[:limit], total=len(rows))

        @server.tool()
        def list_employees() -> list[Employee]:
            return EMPLOYEES

        @server.tool()
        def get_employee(id: int) -> Employee:
            return next(row for row in EMPLOYEES if row.id == id)

        @server.tool()
        def find_employee(id: int) -> Employee | None:
            return next((row for row in EMPLOYEES if row.id == id), None)

        @server.tool()
        def send_payslip(employee_id: int | str) -> str:
            self.calls.append(f"send_payslip {employee_id}")
            return "sent"

        return server
