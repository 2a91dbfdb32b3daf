-- Return the commands that a script is given, each as its name, its key and its arguments. Other
-- scripts include this, and call it before they write, so that guard.lua checks these commands too.
--
-- From KEYS[key] on: one key for each. From ARGV[at] on, for each: its name, its number of
-- arguments, the arguments. `own` is a name that the script handles itself.
local function given_commands(key, at, own)
  local commands = {}
  for i = key, #KEYS do
    local last = at + 1 + ARGV[at + 1]
    commands[#commands + 1] = { ARGV[at], KEYS[i], unpack(ARGV, at + 2, last) }
    if ARGV[at] ~= own then
      needed[#needed + 1] = ARGV[at]
    end
    at = last + 1
  end
  return commands
end
