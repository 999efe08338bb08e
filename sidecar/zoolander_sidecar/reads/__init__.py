"""Decides which duplicates a read goes to, and which answer is used. The package does no I/O.

A *copy* of a read is the request as sent to one duplicate. A *spare* copy is served only when the
agent has nothing else to do. Any other copy is *firm*.

- In a proxy: `race` picks the answer, `dispatch` sends and cancels copies, `policies` choose
  the duplicates, and `cache` keeps recent answers.
- In an agent: `scheduler` admits reads to the store, and `queue` orders those that wait.
- Between them: `messages`.
"""
