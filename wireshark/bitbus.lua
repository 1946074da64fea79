-- BITBUS messages in SDLC frames (link type 268): the header, RAC, and the nine mailbox and segment
-- functions. Copy this file to Wireshark's folder for personal Lua plugins, or run
--     tshark -X lua_script:bitbus.lua -r capture.pcap

local bitbus = Proto("bitbus", "BITBUS")

local TASKS = {
    [0] = "RAC", "open-loop command", "closed-loop command", "fetch reply", "check requests", "deliver response",
    "create segment", "delete segment", "upload", "download", "extension",
}
local RAC_COMMANDS = {
    [0x00] = "reset", [0x01] = "create task", [0x02] = "delete task",
    [0x03] = "function IDs", [0x04] = "protect", [0x05] = "read I/O", [0x06] = "write I/O",
    [0x07] = "update I/O", [0x08] = "upload memory", [0x09] = "download memory", [0x0a] = "or I/O",
    [0x0b] = "and I/O", [0x0c] = "xor I/O", [0x0f] = "node info", [0x10] = "offline",
}
local RESPONSES = {
    [0x00] = "ok", [0x80] = "no such task", [0x84] = "no buffers", [0x90] = "timeout", [0x91] = "protocol error",
    [0x93] = "no such station", [0x95] = "protected", [0x96] = "unknown command", [0x97] = "bad length",
}
local STATUSES = {
    [0] = "ok", [1] = "nothing yet", [2] = "out of memory", [4] = "limit reached", [6] = "no such token",
    [0x8002] = "wrong kind of token", [0x8004] = "bad parameter",
}
local OPERATIONS = {
    [0] = "hello", "command", "urgent command", "bulk command", "open-loop command", "read segment",
    "write segment", "time mark", "cancel", "broadcast",
}
local FUNCTIONS = {
    [0x00] = "echo", [0xe0] = "ask time", [0xe1] = "read clock", [0xe2] = "set clock", [0xe3] = "records waiting",
    [0xe4] = "open file", [0xe5] = "read file", [0xe6] = "list files", [0xe7] = "wait for disk",
    [0xe8] = "begin file", [0xe9] = "write file", [0xea] = "commit file", [0xeb] = "abandon file",
    [0xec] = "remove file", [0xed] = "record archived", [0xee] = "follow records", [0xf0] = "list points",
    [0xf1] = "read points", [0xf2] = "write point", [0xf3] = "inspect points", [0xf4] = "start", [0xf5] = "stop",
    [0xf6] = "reset", [0xf7] = "write described point", [0xf8] = "call", [0xf9] = "query",
    [0xfa] = "kept samples", [0xfb] = "relay", [0xfc] = "status",
}

local fields = {
    -- The same names as Wireshark's own, so that one filter serves all frames.
    address = ProtoField.uint8("sdlc.address", "Address Field", base.HEX),
    control = ProtoField.uint16("sdlc.control", "Control Field", base.HEX),
    length = ProtoField.uint8("bitbus.length", "Length"),
    flags = ProtoField.uint8("bitbus.flags", "Flags", base.HEX),
    reply = ProtoField.bool("bitbus.reply", "Reply", 8, nil, 0x80),
    source_extension = ProtoField.bool("bitbus.source_extension", "Source extension", 8, nil, 0x40),
    destination_extension = ProtoField.bool("bitbus.destination_extension", "Destination extension", 8, nil, 0x20),
    track = ProtoField.bool("bitbus.track", "Track", 8, nil, 0x10),
    node = ProtoField.uint8("bitbus.node", "Node"),
    source_task = ProtoField.uint8("bitbus.source_task", "Source task", base.DEC, nil, 0xf0),
    task = ProtoField.uint8("bitbus.task", "Destination task", base.DEC, TASKS, 0x0f),
    command = ProtoField.uint8("bitbus.command", "Command", base.HEX),
    response = ProtoField.uint8("bitbus.response", "Response", base.HEX, RESPONSES),
    rac = ProtoField.uint8("bitbus.rac", "RAC command", base.HEX, RAC_COMMANDS),
    port = ProtoField.uint8("bitbus.port", "Port", base.HEX),
    value = ProtoField.uint8("bitbus.value", "Value", base.HEX),
    memory_address = ProtoField.uint16("bitbus.memory_address", "Memory address", base.HEX),
    name = ProtoField.string("bitbus.name", "Node name"),
    version = ProtoField.string("bitbus.version", "Version"),
    buffer = ProtoField.uint8("bitbus.buffer", "Buffer size"),
    status = ProtoField.uint16("bitbus.status", "Status", base.HEX, STATUSES),
    segment = ProtoField.uint16("bitbus.segment", "Segment"),
    mailbox = ProtoField.uint16("bitbus.mailbox", "Mailbox"),
    size = ProtoField.uint16("bitbus.size", "Size"),
    offset = ProtoField.uint16("bitbus.offset", "Offset"),
    count = ProtoField.uint8("bitbus.count", "Count"),
    operation = ProtoField.uint8("bitbus.operation", "Operation", base.DEC, OPERATIONS, 0xf0),
    more = ProtoField.bool("bitbus.more", "More fragments", 8, nil, 0x40),
    tag = ProtoField.uint8("bitbus.tag", "Tag", base.DEC, nil, 0x3f),
    call = ProtoField.uint8("bitbus.call", "Function called", base.HEX, FUNCTIONS),
    data = ProtoField.bytes("bitbus.data", "Data"),
    payload = ProtoField.bytes("bitbus.payload", "Information that is no standard message"),
}
bitbus.fields = fields

-- By task: the 16-bit fields of the order, and those of the reply after its status.
local LAYOUTS = {
    { { "segment" }, {} },
    { { "segment" }, { "mailbox" } },
    { { "mailbox" }, { "segment", "size" } },
    { {}, { "segment", "size", "mailbox" } },
    { { "mailbox", "segment" }, {} },
    { { "size" }, { "segment" } },
    { { "segment" }, {} },
    { { "offset", "segment" }, {} },
    { { "offset", "segment" }, {} },
}
local HEADER = 5
local MASTERS_ONLY = { [0x53] = true, [0x93] = true, [0x03] = true }

-- Each of these returns the words for the Info column, and where the plain data begins.

local function dissect_function(message, tree, task, is_reply)
    local place, words = HEADER, TASKS[task]
    if is_reply and message:len() >= place + 2 then
        local status = message(place, 2):le_uint()
        tree:add_le(fields.status, message(place, 2))
        place = place + 2
        if status ~= 0 then
            return words .. ", " .. (STATUSES[status] or "failed"), place
        end
    elseif task >= 8 then
        tree:add(fields.count, message(4, 1))
    end
    local is_call = (task <= 2 and not is_reply) or (task == 4 and is_reply)
    for _, name in ipairs(LAYOUTS[task][is_reply and 2 or 1]) do
        if message:len() < place + 2 then
            break
        end
        tree:add_le(fields[name], message(place, 2))
        words, place = words .. ", " .. name .. " " .. message(place, 2):le_uint(), place + 2
    end
    -- Only immediate data is here, and its first byte is the function.
    if is_call and place < message:len() then
        tree:add(fields.call, message(place, 1))
    end
    return words, place
end

local function dissect_rac(message, tree, is_reply)
    local command, place = message(4, 1):uint(), HEADER
    if is_reply then
        -- A reply does not say what it answers, but node info is known by its shape.
        if message:len() >= HEADER + 9 and not message:raw(HEADER, 8):find("[^ -~]") then
            tree:add(fields.name, message(HEADER, 6))
            tree:add(fields.version, message(HEADER + 6, 2))
            -- Makes differ on whether it is the ninth byte or the tenth.
            local size = message(HEADER + 8, 1)
            local tenth = message:len() > HEADER + 9 and message(HEADER + 9, 1)
            if tenth and (size:uint() < 20 or (tenth:uint() >= 20 and tenth:uint() < size:uint())) then
                size = tenth
            end
            tree:add(fields.buffer, size)
            return "RAC node info", message:len()
        end
        return "RAC", place
    end
    tree:add(fields.rac, message(4, 1))
    local name = RAC_COMMANDS[command] or "unknown command"
    if name:find("memory") and message:len() >= place + 2 then
        tree:add(fields.memory_address, message(place, 2))
        place = place + 2
    end
    while name:find("I/O") and message:len() >= place + 2 do
        tree:add(fields.port, message(place, 1))
        tree:add(fields.value, message(place + 1, 1))
        place = place + 2
    end
    return "RAC " .. name, place
end

-- By station and tag, whether the last order had more fragments. By packet, whether it continues one.
local has_more, continues = {}, {}

function bitbus.init()
    has_more, continues = {}, {}
end

local function dissect_extension(message, tree, is_reply, number)
    local operation = message(3, 1):bitfield(0, 4)
    if not is_reply and operation >= 1 and operation <= 4 and message:len() > HEADER then
        if continues[number] == nil then
            local order = message(2, 1):uint() * 64 + message(4, 1):bitfield(2, 6)
            continues[number] = has_more[order] or false
            has_more[order] = message(4, 1):bitfield(1) == 1
        end
        if not continues[number] then
            tree:add(fields.call, message(HEADER, 1))
        end
    end
    tree:add(fields.operation, message(3, 1))
    tree:add(fields.more, message(4, 1))
    tree:add(fields.tag, message(4, 1))
    return (OPERATIONS[operation] or "extension") .. " #" .. message(4, 1):bitfield(2, 6), HEADER
end

local function dissect_message(message, tree, number)
    local is_reply, to_extension = message(1, 1):bitfield(0) == 1, message(1, 1):bitfield(2) == 1
    local task, code = message(3, 1):bitfield(4, 4), message(4, 1):uint()
    tree:add(fields.length, message(0, 1))
    local flags = tree:add(fields.flags, message(1, 1))
    for _, flag in ipairs({ "reply", "source_extension", "destination_extension", "track" }) do
        flags:add(fields[flag], message(1, 1))
    end
    tree:add(fields.node, message(2, 1))
    tree:add(fields.source_task, message(3, 1))
    tree:add(fields.task, message(3, 1))
    tree:add(is_reply and fields.response or fields.command, message(4, 1))

    local words, place = "task " .. task, HEADER
    if is_reply and code >= 0x80 then
        words = words .. ", " .. (RESPONSES[code] or "failed")
    elseif task == 0 and not to_extension then
        words, place = dissect_rac(message, tree, is_reply)
    elseif LAYOUTS[task] and to_extension then
        words, place = dissect_function(message, tree, task, is_reply)
    elseif task == 10 and to_extension then
        words, place = dissect_extension(message, tree, is_reply, number)
    end
    if place < message:len() then
        tree:add(fields.data, message(place))
    end
    return (is_reply and "reply: " or "order: ") .. words
end

local function is_message(info, address)
    return info:len() >= HEADER and info(0, 1):uint() == info:len() + 2
        and info(1, 1):bitfield(4, 4) == 0 and info(2, 1):uint() == address
end

local UI = 0x03
local link_types = DissectorTable.get("wtap_encap")
local sdlc = link_types:get_dissector(wtap_encaps.SDLC)

function bitbus.dissector(frame, packet, root)
    if frame:len() < 2 then
        return 0
    end
    local control = frame(1, 1):uint()
    if control % 2 == 1 and control ~= UI then
        -- A capture does not say who sent a frame, and as a response DISC would read as RD.
        packet.p2p_dir = MASTERS_ONLY[control] and 0 or 1
        sdlc:call(frame(0, 2):tvb(), packet, root)
        packet.cols.src, packet.cols.dst = "", ""
    else
        -- Wireshark's own dissector would hand an I-frame or a broadcast to SNA.
        local words = control == UI and "UI" or string.format("I%s, N(R)=%d, N(S)=%d",
            frame(1, 1):bitfield(3) == 1 and " P/F" or "", frame(1, 1):bitfield(0, 3), frame(1, 1):bitfield(4, 3))
        local link = root:add(frame(0, 2), "Synchronous Data Link Control (SDLC): " .. words)
        link:add(fields.address, frame(0, 1))
        link:add(fields.control, frame(1, 1))
        packet.cols.info = words
    end
    packet.cols.info:prepend("station " .. frame(0, 1):uint() .. ": ")
    packet.cols.protocol = "BITBUS"
    if frame:len() > 2 then
        local info = frame(2):tvb()
        local tree = root:add(bitbus, info())
        if is_message(info, frame(0, 1):uint()) then
            packet.cols.info:append(", " .. dissect_message(info, tree, packet.number))
        else
            tree:add(fields.payload, info())
        end
    end
    return frame:len()
end

link_types:add(wtap_encaps.SDLC, bitbus)
