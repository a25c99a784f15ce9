permit (principal, action == Action::"order:read", resource)
when { principal != User::"anonymous" && resource.id like "orders/*" };

permit (principal, action == Action::"order:cancel", resource == Resource::"orders/7")
when { context has plan && context.plan == "gold" };
