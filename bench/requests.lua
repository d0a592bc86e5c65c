-- Sends random lines of a file as requests. A line is a path, or a path, a tab and a PATCH body.
-- UNIQUE in a line becomes digits that no other request has.
local requests, templates, count, stamp = {}, {}, 0, ""

function init(args)
  stamp = args[2]
  math.randomseed(tonumber(stamp))
  for line in io.lines(args[1]) do
    local path, body = line:match("^([^\t]*)\t(.*)$")
    if line:find("UNIQUE", 1, true) then
      templates[#templates + 1] = { path or line, body }
    else
      requests[#requests + 1] = wrk.format("GET", line)
    end
  end
end

function request()
  if #requests > 0 then
    return requests[math.random(#requests)]
  end
  count = count + 1
  local unique, template = stamp .. count, templates[math.random(#templates)]
  local path, body = template[1]:gsub("UNIQUE", unique), template[2]
  return wrk.format(body and "PATCH" or "GET", path, nil, body and (body:gsub("UNIQUE", unique)))
end

function done(summary)
  local e = summary.errors
  local failed = e.connect + e.read + e.write + e.status + e.timeout
  io.write(string.format("RESULT %d %d %d\n", summary.requests, summary.duration, failed))
end
