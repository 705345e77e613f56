"""Finding an object by its colours and shape, where it shows too little print for SIFT."""
