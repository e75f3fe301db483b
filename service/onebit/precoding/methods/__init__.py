"""The precoding methods. To add one, write a module that defines a `Method` and list it here."""

from onebit.precoding.methods.joint import JOINT
from onebit.precoding.task import Method

METHODS: dict[str, Method] = {method.name: method for method in (JOINT,)}
