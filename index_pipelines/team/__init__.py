"""Lets several people run one home: users and their credentials, and acts that need a second person.

The command line, Dagster's jobs and the web pages all describe an act with a model of `acts.py`, and hand it to
`proposals.submit`. So each rule about who may do what is stated once, whichever way the act comes in.
"""
