"""Parses as much of CQL as it takes to route a statement and to repeat it on every duplicate.

- `lexer`, `parser`, `statements`: from text to tokens to a Statement.
- `selectors`: the parts of a SELECT's result clause.
- `literals`: the bytes of simple terms.
- `pinning`: replaces what depends on the connection, the clock or chance.
- `text`, `excerpts`: build new statements, with their bound values.
"""
