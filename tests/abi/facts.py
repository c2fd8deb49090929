"""Turns abidw's description of the headers into one fact a line, each of which has to stay true.

abidiff takes two fields that swap names for harmless, and once it lets a struct grow it overlooks
every other change to it. A list that may only get longer has neither gap.
"""

import configparser
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

corpus = ElementTree.parse(sys.argv[1]).getroot()
types = {node.get("id"): node for node in corpus.iter() if node.get("id")}
growth = configparser.ConfigParser()
growth.read(Path(__file__).with_name("growth.ini"))


def spell(reference):
    node = types[reference.get("type-id")]
    match node.tag:
        case "pointer-type-def":
            return f"{spell(node)}*"
        case "qualified-type-def":
            return spell(node)
        case "array-type-def":
            return f"{spell(node)}[{node.find('subrange').get('length')}]"
        case "function-type":
            parameters = ", ".join(map(spell, node.findall("parameter")))
            return f"{spell(node.find('return'))}({parameters})"
        case "typedef-decl" if types[node.get("type-id")].tag == "function-type":
            return spell(node)
    return node.get("name")


def facts():
    for enumerator in corpus.iter("enumerator"):
        yield f"{enumerator.get('name').removeprefix('value_')} is {enumerator.get('value')}"
    for struct in corpus.iterfind(".//class-decl[@size-in-bits]"):
        name = struct.get("name")
        if not re.match(growth["suppress_type"]["name_regexp"], name):
            yield f"{name} has {int(struct.get('size-in-bits')) // 8} bytes"
        for member in struct.findall("data-member"):
            field, offset = member[0], int(member.get("layout-offset-in-bits")) // 8
            if field.get("name") != "reserved":
                yield f"{name}.{field.get('name')} is {spell(field)} at {offset}"


print("\n".join(sorted(set(facts()))))
