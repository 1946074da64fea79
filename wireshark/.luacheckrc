read_globals = { "Proto", "ProtoField", "DissectorTable", "base", "wtap_encaps" }
