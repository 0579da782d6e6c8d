"""The plain evaluator: a node and a place in; one value and its derivative out, or the cause of its fault.

It is slow and simple, and shares no arithmetic with the compiled code, which it checks and explains.
"""
